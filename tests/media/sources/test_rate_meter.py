from mdstream.media.sources.rate_meter import RateMeter


def test_frames_are_thinned_evenly_and_so_many_more_are_dropped_when_asked():
    meter = RateMeter(30)
    meter.drop(2)
    assert [meter.keeps() for _ in range(4)] == [False, False, True, True]
    meter.kept_share = 0.5
    assert [meter.keeps() for _ in range(4)] == [False, True] * 2
    meter.hold()
    assert meter.keeps() and meter.keeps()
