import io

import numpy as np

from pl_consensus.formats.clock import Clock
from pl_consensus.formats.results.predictions import write_filled


def test_a_negative_time_in_the_filled_table_is_guarded_like_any_text():
    file = io.BytesIO()
    rows = np.array([[-1.5], [np.nan]])
    write_filled(file, ["a"], [rows], Clock(np.array([-0.5, 0.5])), dated=True)
    assert file.getvalue() == b"a,time\n-1.5,'-0.5\n,0.5\n"
