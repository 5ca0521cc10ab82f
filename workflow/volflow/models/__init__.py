"""One folder per family, one file per kind: `<family>/<kind>.py`.

A kind's settings are in `config/models/<family>.py`. `shared/` holds what families have in common.
"""
