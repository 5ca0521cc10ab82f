"""The options of each model kind, one file per family. `config.kinds` finds them here."""
