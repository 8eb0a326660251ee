"""How ``generalist`` is trained. docs/generalist.md has the reasons."""
