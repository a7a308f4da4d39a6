import stress


def test_a_slice_of_the_stress_run():
    failures, missed, convex = stress.run(range(3000))
    assert failures == []
    assert len(missed) <= convex / 500
