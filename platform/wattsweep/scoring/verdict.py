"""The answer in words: which controller, how much, and how sure."""

from wattsweep.results.records import Board
from wattsweep.scoring.standing import SELF_USE, Standing
from wattsweep.scoring.statistics import NEGLIGIBLE_SAVING

ALL_SEASONS_DAYS = 330
_RIVALS_NAMED = 3


def verdict(best: Standing, rivals: list[Standing], board: Board) -> str:
    blocks = f"{board.block_word}s"
    if best.saving_share is None or best.saving_per_year is None:
        return f"A battery saves nothing here on the test {blocks}, even with perfect foresight."
    if board.optimal_saving_per_year <= NEGLIGIBLE_SAVING:
        return "A battery saves nothing here, even with perfect foresight."
    if best.agent == "idle":
        return f"No controller did better on the validation {blocks} than leaving the battery idle."
    claim = (
        f"{best.title} saves an estimated {best.saving_per_year:,.0f} {board.currency} a year"
        f"{_spread(best.saving_per_year_interval)}{_seasons(board)}, {best.saving_share:.0%} of "
        f"what perfect foresight would{', in-sample' if board.in_sample else ''}"
    )
    if doubt := _doubt(best, rivals, blocks):
        sentences = [f"No clear winner: {claim}, but {doubt}."]
    else:
        sentences = [f"{claim}, and clearly beats every other controller."]
    if best.agent == SELF_USE:
        sentences.append(
            "That is the inverter's own self-use mode, so there is nothing to install."
        )
    elif best.added_per_year is not None:
        sentences.append(
            f"Over the inverter's own self-use mode, it adds {best.added_per_year:z,.0f} "
            f"{board.currency} a year{_spread(best.added_per_year_interval)}."
        )
    if not board.runs_on:
        sentences.append(
            "An earlier version scored this sweep, from weeks that start afresh, which understates "
            "money a year. Run it again to correct that."
        )
    return " ".join(sentences)


def looks_at_test(count: int) -> str:
    if count == 1:
        return "The test blocks have been looked at once, after every choice was made."
    return (
        f"The test blocks have been looked at {count} times, since the sweep was extended after "
        "its scores were known. If those scores guided the extension, the new ones may flatter."
    )


def _spread(interval: tuple[float, float] | None) -> str:
    return "" if interval is None else " (95% interval {:z,.0f} to {:z,.0f})".format(*interval)


def _seasons(board: Board) -> str:
    days = board.days_of_data if board.days_covered is None else board.days_covered
    if days >= ALL_SEASONS_DAYS:
        return ""
    unit = f"day{'s' * (round(days) != 1)}"
    which = f"{unit} of data" if days == board.days_of_data else f"test {unit}"
    return f" if all seasons are like the {days:.0f} {which}"


def _doubt(best: Standing, rivals: list[Standing], blocks: str) -> str | None:
    if best.lost_seeds:
        return f"{best.lost_seeds} of its final trainings failed, so it may fail for you too"
    if best.interval is None:
        return f"there are too few test {blocks} to say how sure that is"
    if not rivals:
        return None
    *others, last = [row.title for row in rivals[:_RIVALS_NAMED]] + ["others"] * bool(
        rivals[_RIVALS_NAMED:]
    )
    return "does not clearly beat " + (f"{', '.join(others)} or {last}" if others else last)
