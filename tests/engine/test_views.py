import ibm


def test_one_element_of_a_coded_column_compares_with_names_and_codes():
    seen = []

    def look(tick):
        stage = tick.population.stage
        seen.extend([stage[0] == "egg", stage[0] == 0, stage[0] != "adult", "0" in repr(stage)])

    species = ibm.Species("moths", ibm.Uniform(count=3), stages=["egg", "adult"])
    ibm.Model(ibm.World((0, 0, 1, 1)), species, [look]).run(1, seed=1)
    assert seen == [True] * 4
