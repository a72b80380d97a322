"""Files and frames in, clean returns out.

A series of returns carries what is known about it in `Series.attrs`. Saved fits and states hold
these keys, so they are part of the file format and must not be renamed.

note
    What was chosen, guessed and dropped, in a sentence.
kind
    What the source held: "prices", "returns" or "levels"; "money" for a portfolio with a notional.
unit
    The units of the values; see `units`.
eve
    The date of the close before the first return, which shows that a new file adjoins a state.
closes
    The last price; see `closes`.
unread
    In a frame: the markets of its file that had no prices, and how many others there were.
holding
    The flags that changed what a return is, such as "--weekly". A state refuses other ones.
reordered
    Whether the rows had to be sorted, in which case an undated `exog` cannot follow them.
"""

from bayesvar.data.reader.forecasts.read import read_forecasts
from bayesvar.data.reader.ranges import read_ranges
from bayesvar.data.reader.returns import read_markets, read_returns

__all__ = ["read_forecasts", "read_markets", "read_ranges", "read_returns"]
