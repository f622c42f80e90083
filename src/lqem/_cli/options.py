"""The options of `lqem fit`, once parsed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FitOptions:
    target: str | None = None
    features: str | None = None
    drop: str | None = None
    q: str = "0.5"
    strength: str = "auto"
    lower: str | None = None
    upper: str | None = None
    interval: str | None = None
    step: float | None = None
    thresholds: str | None = None
    robust: bool = False
    error_var: str | None = None
    noise_var: float | None = None
    lags: str | None = None
    gain: str | None = None
    complete_rows: bool = False


def split(text: str) -> list[str]:
    """The items of a comma-separated option."""
    return [item.strip() for item in text.split(",") if item.strip()]


def numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(item) for item in split(text) or [text]]
    except ValueError:
        raise ValueError(f"{flag} takes numbers separated by commas, got {text!r}.") from None


def number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.lower()
