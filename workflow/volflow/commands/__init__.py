"""What the `volflow` command does: forecast a file, start a project, and run one."""
