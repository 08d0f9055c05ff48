import pytest
from layout import Layout, LayoutError
from local_cluster import up


def test_up_fails_with_the_log_of_a_part_that_ended_after_it_was_ready(tmp_path, monkeypatch):
    def start_a_head_that_ends(layout):
        layout.start("ray-head", ["echo", "the node gave up"])
        layout.wait("ray-head")

    monkeypatch.setattr(Layout, "start_ray_head", start_a_head_that_ends)
    monkeypatch.setattr(Layout, "start_stores", lambda layout: layout.running["ray-head"].wait())
    with pytest.raises(LayoutError, match=r"ray-head has ended;.*\nthe node gave up"):
        up(tmp_path, worker=False, service=False)
    assert [path.name for path in tmp_path.iterdir()] == ["ray-head.log"]
