from ._papers._reproduce import reproduce as reproduce
from ._runner import run as run
