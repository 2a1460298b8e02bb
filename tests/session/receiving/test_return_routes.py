from mdstream.session.receiving.return_routes import ReturnRoutes
from mdstream.wire.limits import MAX_PATHS


def test_each_address_gets_at_most_three_times_what_it_has_sent():
    routes = ReturnRoutes()
    routes.heard("sender", 1000, 0.0)
    for _ in range(2):
        routes.heard("stranger", 22, 0.0)
    assert routes.take(133) == ["sender"]
    assert [routes.take(66) for _ in range(3)] == [["sender", "stranger"]] * 2 + [["sender"]]
    assert [routes.take(size) for size in (2670, 2669, 1)] == [[], ["sender"], []]


def test_a_route_is_given_up_after_two_seconds_of_the_stream_by_another():
    routes = ReturnRoutes()
    for route, time_s in (("a", 0.0), ("b", 0.5), ("a", 1.0), ("c", 2.5)):
        routes.heard(route, 100, time_s)
    assert routes.take(1) == ["b", "a", "c"]
    routes.heard("c", 100, 2.6)
    assert routes.take(1) == ["a", "c"]


def test_only_the_latest_routes_are_kept():
    routes = ReturnRoutes()
    for route in range(100):
        routes.heard(route, 100, 0.0)
    assert routes.take(1) == list(range(100 - MAX_PATHS, 100))
