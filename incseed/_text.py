"""Text that comes from a file, made safe to show."""


def printable(text: object) -> str:
    """`text` on one line, with control and other invisible characters spelled as in Python."""
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in str(text)
    )
