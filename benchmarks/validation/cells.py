"""Figures as the tables show them."""


def ms(seconds: float | None) -> str:
    return "unstable" if seconds is None else f"{seconds * 1000:,.0f}"


def signed(share: float) -> str:
    return f"{round(share * 100):+d}%".replace("+0%", "0%").replace("-", "−")


def bold(text: str, missed: bool) -> str:
    return f"**{text}**" if missed else text
