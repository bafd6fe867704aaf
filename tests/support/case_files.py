"""The small networks that were written after faults in real models."""

from pathlib import Path

CASES = Path(__file__).parents[1] / "consigne" / "cases"


def text_of(name, *changes):
    """One's text. `changes` are pairs of what to replace, and with what."""
    text = (CASES / f"{name}.inp").read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text
