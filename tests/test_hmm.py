import numpy as np
import pytest

from posteria.errors import PosteriaError
from posteria.hmm import DEFAULT, Topology
from posteria.tying.tree import Occupancy, Tree


def test_a_phone_of_one_state_shows_where_it_begins_again():
    one = Topology(states=1)
    alignment = one.equal_alignment([4, 4, 5], 6)
    assert alignment.tolist() == [8, 8, 9, 8, 10, 10]
    assert one.phone_starts(alignment).tolist() == [0, 2, 4]


def test_a_flat_start_leaves_out_what_it_may_if_frames_are_few():
    assert DEFAULT.equal_alignment([1, 2], 5) is None
    assert Topology(skips=0.1).equal_alignment([1, 2], 3).tolist() == [4, 4, 8]


def test_an_alignment_keeps_its_phones_times_in_another_topology_at_half_the_rate():
    # Phone 2 for 8 frames, again for 4, and phone 5 for 6.
    source = np.array([6, 6, 6, 7, 7, 7, 8, 8, 6, 7, 8, 8, 15, 16, 16, 16, 17, 17])
    other = Topology(states=1, blank=True, frame_shift=0.02)
    converted = other.converted(source, DEFAULT, 9)
    assert converted.tolist() == [6, 6, 7, 7, 6, 7, 15, 15, 16]
    assert DEFAULT.phone_starts(DEFAULT.converted(converted, other, 18)).tolist() == [0, 8, 12]


def test_all_phones_share_the_blank_and_self_loops_follow_the_durations():
    tree = Tree.monophone(
        ["<eps>", "SIL", "A"], [[1], [2]], 1, Topology(1, blank=True, transitions=1)
    )
    states = tree.states_of(np.array([3, 3, 3, 3, 4, 6, 7]))
    assert (states.tolist(), tree.state_phone_sets.tolist()) == ([0, 0, 0, 0, 2, 1, 2], [0, 1, 0])
    # (stays + 1) / (frames + 2): silence stays 3 times in 4 frames, and the others never do.
    loops = tree.with_transitions(Occupancy.of([states], 3)).self_loops
    assert loops == pytest.approx([4 / 6, 1 / 3, 1 / 4])


@pytest.mark.parametrize(
    "text", ["states=0", "states=1.5", "skips=2", "blank=3", "stats=1", "skips"]
)
def test_a_wrong_setting_is_named(text):
    with pytest.raises(PosteriaError, match=f'"{text}" is not allowed'):
        Topology.parse(f"states=2,{text}")


def test_a_silent_blank_is_the_first_state_of_silence():
    topology = Topology.parse(text := "states=2,blank=silence")
    tree = Tree.monophone(["<eps>", "A", "SIL"], [[1], [2]], 2, topology)
    assert (str(topology), tree.num_states) == (text, 4)
    assert tree.set_roots.tolist() == [[0, 1, 2], [2, 3, 2]]
