"""The labels that a result's tables have beside those of the policies that were asked for."""

REFERENCE = "(no battery)"
CEILING = "(clairvoyant)"


def seed_labels(label: str, count: int) -> list[str]:
    """The labels of an agent's training seeds, in the tables of a result.

    :param label: the agent's own, which stands for their mean
    :param count: how many there are
    :return: such as `mine[0]` and `mine[1]`
    """
    return [f"{label}[{index}]" for index in range(count)]
