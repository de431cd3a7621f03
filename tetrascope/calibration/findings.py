"""One reason to doubt a calibration."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from tetrascope.errors import coded

Verdict = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Finding:
    level: Verdict
    code: str  # a row of docs/troubleshooting.md
    problem: str
    advice: str

    @classmethod
    def warn(cls, code: str, problem: str, advice: str) -> "Finding":
        return cls("warn", code, problem, advice)

    def __str__(self) -> str:
        return coded(self.code, f"{self.problem} {self.advice}")


def graded(value: float, warn: float, fail: float, code: str, problem: str, advice: str) -> list[Finding]:
    """A finding if `value` is above a limit. A value that is not a number fails."""
    if value <= warn:
        return []
    return [Finding("warn" if value <= fail else "fail", code, problem, advice)]


def verdict_of(findings: Iterable[Finding]) -> Verdict:
    levels = {finding.level for finding in findings}
    return "fail" if "fail" in levels else "warn" if "warn" in levels else "pass"
