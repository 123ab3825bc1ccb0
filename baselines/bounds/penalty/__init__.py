"""The gradient penalty of the information-relaxation bound. docs/bounds.md explains its parts."""
