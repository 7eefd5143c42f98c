"""The look that every figure shares."""

import contextlib
import contextvars
import functools
import io
import math
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ParamSpec

import matplotlib as mpl
from matplotlib import dates, font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from .._base.errors import InputError
from .._model.glossary import in_words, is_in_per_cent

Arguments = ParamSpec("Arguments")

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
GREY = "#6B7280"
DASHES = ("-", "--", ":", "-.")

# For names in scripts that matplotlib's own font lacks, on Linux, Windows and macOS.
_FALLBACK_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
    *("Noto Sans Devanagari", "Noto Sans Bengali", "Noto Sans Thai", "Noto Sans Ethiopic"),
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI", "Ebrima"),
    *("PingFang SC", "Hiragino Sans GB", "Arial Unicode MS"),
)

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "font.size": 9,
    "legend.frameon": False,
    # Users' names stay text, whatever dollar signs they hold.
    "text.parse_math": False,
}


class _Figure(Figure):
    """Shows itself in a notebook without pyplot, which would keep it alive and open windows."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def png(figure: Figure, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


@functools.cache
def _installed(families: tuple[str, ...]) -> list[str]:
    known = {font.name for font in font_manager.fontManager.ttflist}
    return [family for family in families if family in known]


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Draw in our style, leaving matplotlib's global settings alone."""

    @functools.wraps(draw)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        families = [*mpl.rcParams["font.family"], *_installed(_FALLBACK_FONTS)]
        with mpl.rc_context(_STYLE | {"font.family": list(dict.fromkeys(families))}):
            return draw(*args, **kwargs)

    return wrapper


def panels(
    count: int, ax: Any = None, *, columns: int = 2, size: tuple[float, float] = (4.2, 3.0)
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels of `size` inches each, or the user's own `ax`."""
    if ax is not None:
        given: list[Any] = [ax] if isinstance(ax, Axes) else list(getattr(ax, "flat", ax))
        if len(given) < count:
            raise InputError(f"This figure has {count} panels, but ax holds {len(given)}.")
        return given[0].get_figure(root=True), given[:count]
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width = size[0] * (1.35 if count == 1 else columns)
    figure = _Figure(
        (width, size[1] * (1.2 if count == 1 else rows)), dpi=150, layout="constrained"
    )
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


_styled_names: contextvars.ContextVar[list[str]] = contextvars.ContextVar("styled_names")


@contextlib.contextmanager
def keeping_styles() -> Iterator[None]:
    """Inside, a name has the same `lasting_styles` in every figure."""
    token = _styled_names.set([])
    try:
        yield
    finally:
        _styled_names.reset(token)


def lasting_styles(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    known = _styled_names.get([])
    known += [name for name in dict.fromkeys(names) if name not in known]
    return {
        name: {"color": COLORS[at % len(COLORS)], "ls": DASHES[at // len(COLORS) % len(DASHES)]}
        for at, name in enumerate(known)
    }


def label_of(name: str, width: int = 40) -> str:
    """In a report, with its meaning. A long one breaks between words, or before its brackets."""
    words = in_words(name)
    if len(name) > width:
        words = words.replace("[", " [")
    return textwrap.fill(words, width, break_long_words=False, break_on_hyphens=False) or name


def mark_shares(axis: Axis, output: str, sign: str = "%") -> None:
    """In a report, the ticks of a share are in per cent."""
    if is_in_per_cent(output):
        axis.set_major_formatter(lambda value, _: f"{round(100 * value, 12):g}{sign}")


def label_time(panel: Axes, result: Any) -> None:
    """For a panel whose x axis is the `time` of a result, which may hold dates."""
    if result["time"].dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        panel.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        # Not steps of 2.5, which suit no calendar.
        panel.locator_params(axis="x", steps=[1, 2, 5, 10])
        panel.set_xlabel(time_label(result.attrs))


def time_label(attrs: Mapping[Any, Any]) -> str:
    unit = attrs.get("time_unit")
    return f"time ({unit}s)" if unit else "time"
