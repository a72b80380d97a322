import signal
import subprocess
import sys

import pytest

# In a process of its own, since a signal that is answered late would end the whole suite.
SCRIPT = """
import signal, threading
from bayesvar.engine import threads

threads.cores, heard = lambda: 2, threading.Event()

def task(n):
    if n:
        heard.wait(0.2)  # for the caller to begin waiting
        signal.pthread_kill(threading.get_ident(), signal.SIGINT)
    if not heard.wait(20):
        print("unheard")

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    threads.in_parallel(task, range(2))
except KeyboardInterrupt:
    print("heard")
heard.set()
"""


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_is_heard_whichever_thread_the_system_hands_it_to():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], text=True) == "heard\n"
