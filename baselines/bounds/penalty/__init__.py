"""The gradient penalty: a clairvoyant who pays for what it foresees. docs/bounds.md derives it."""
