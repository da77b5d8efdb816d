"""The one error that users are meant to see."""


class Refusal(Exception):
    """Input that cannot be used. Commands print it and exit 2."""

    def __init__(self, problem: str, remedy: str, place: str = "") -> None:
        super().__init__(problem, remedy, place)
        self.problem = problem
        self.remedy = remedy
        self.place = place

    def __str__(self) -> str:
        where = f"{self.place}: " if self.place else ""
        return f"{where}{self.problem}. {self.remedy}."
