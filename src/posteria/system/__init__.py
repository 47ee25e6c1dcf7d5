"""What a trained system is and how it is stored. Its subpackages use one."""
