"""Say in a few lines what was read of many markets."""

from collections.abc import Sequence

from bayesvar.data.reader.markets.market import Market
from bayesvar.text import label, listing

MAX_NOTES = 4  # markets that get a line each


def notes_on(markets: Sequence[Market]) -> list[str]:
    """Each market's note; for many, one line for each sort of thing that was chosen or done."""
    if len(markets) <= MAX_NOTES:
        return [market.note() for market in markets]
    fewest, most = (pick(len(market.returns) for market in markets) for pick in (min, max))
    count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    ends = sorted({market.returns.index[-1] for market in markets if market.dated})
    span = " to ".join(dict.fromkeys(label(day) for day in ends[:1] + ends[-1:]))
    lines = [
        f"Read {len(markets):,} markets, with {count} returns each{f', ending {span}' * bool(ends)}"
        ". `bayesvar inspect` shows them one by one."
    ]
    sorts: dict[tuple[str, str], dict[str, str]] = {}
    for market in markets:
        for fact in market.facts:
            if fact.notable:
                sort = fact.topic, market.kind if fact.topic == "values" else ""
                sorts.setdefault(sort, {})[market.name] = fact.text
    for texts in sorts.values():
        (name, text), *rest = texts.items()
        everyone = len(texts) == len(markets)
        if len(set(texts.values())) == 1:
            lines.append(f"{'All' if everyone else listing(texts, 5)}: {text}.")
        else:
            alike = "all the others" if everyone else listing(dict(rest), 5)
            lines.append(f"{name}: {text}. Likewise for {alike}.")
    return lines
