"""Answers kept for as long as their subject lives."""

from collections.abc import Callable
from functools import wraps
from weakref import WeakKeyDictionary


def remembered[Subject, Answer](
    question: Callable[[Subject], Answer],
) -> Callable[[Subject], Answer]:
    """Ask once for each column or table.

    Reading one column asks about all the others, which would be quadratic in a wide table. An
    `lru_cache` would keep large tables alive. The answer must not refer to the subject itself.
    """
    answers: WeakKeyDictionary[Subject, Answer] = WeakKeyDictionary()

    @wraps(question)
    def ask(subject: Subject) -> Answer:
        if subject not in answers:
            answers[subject] = question(subject)
        return answers[subject]

    return ask
