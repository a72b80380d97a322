"""What every reproduction shares: its flags, resuming, and where its tables and figures go."""

import argparse
import hashlib
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

RESULTS = Path(__file__).parents[1] / "results"


@dataclass(frozen=True)
class Run:
    """One run of a reproduction. In quick mode there is no `data`, and sizes are tiny."""

    data: Path | None
    out: Path

    @property
    def quick(self) -> bool:
        return self.data is None

    def folder(self, name: str) -> Path:
        """Where finished work is kept: the `out` of a study or a backtest that is to resume."""
        return self.out / ".finished" / name

    def once(self, name: str, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """The result of `compute`, from an earlier run if that got so far."""
        path = self.folder(f"{name}.parquet")
        if not path.exists():
            frame = compute()
            path.parent.mkdir(parents=True, exist_ok=True)
            frame.to_parquet(path.with_suffix(".partial"))
            path.with_suffix(".partial").replace(path)
        return pd.read_parquet(path)

    def table(self, name: str, frame: pd.DataFrame) -> None:
        """Write a table, without its index, and show it."""
        frame.to_csv(self.out / f"{name}.csv", index=False, float_format="%.4g")
        print(f"\n{name}\n{frame.to_string(index=False, float_format='{:.4g}'.format)}")

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.out / f"{name}.png", dpi=80, bbox_inches="tight")


def _checksum(data: Path | None) -> str:
    if data is None:
        return "quick"
    files = sorted([*data.glob("indices/*.csv"), *data.glob("reference/*.csv")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def reproduce(
    paper: str,
    description: str | None,
    parts: Mapping[str, Callable[[Run], None]],
    arguments: Sequence[str] | None = None,
) -> None:
    """Run the parts of a paper's reproduction, as its command line asks."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--data", type=Path, help="the folder that experiments/papers/README.md describes"
    )
    source.add_argument("--quick", action="store_true", help="a tiny run that needs no data")
    parser.add_argument("--out", type=Path, help=f"by default experiments/results/{paper}")
    parser.add_argument("--only", action="append", choices=list(parts), help="run just this part")
    flags = parser.parse_args(arguments)
    if flags.data is not None and not flags.data.is_dir():
        parser.error(f"{flags.data} is no folder; see experiments/papers/README.md")
    out = flags.out or (RESULTS / ".finished" / "quick" if flags.quick else RESULTS) / paper
    stamp, used = out / ".finished" / "data.txt", _checksum(flags.data)
    if stamp.exists() and stamp.read_text(encoding="utf-8") != used:
        parser.error(f"{stamp.parent} holds work on other data; delete it, or give another --out")
    stamp.parent.mkdir(parents=True, exist_ok=True)
    stamp.write_text(used)
    for name in flags.only or parts:
        began = time.perf_counter()
        parts[name](Run(flags.data, out))
        print(f"{name}: {time.perf_counter() - began:.0f} s", file=sys.stderr)
