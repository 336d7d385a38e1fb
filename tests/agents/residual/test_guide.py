import numpy as np
import pytest

from sites import make_scenario
from wattsweep_agents import find_agent
from wattsweep_agents.residual.policy import BaseController, LearnerParams
from wattsweep_agents.residual.recent import MOST_KEPT, recently_made
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate

SCENARIO = make_scenario(control={})


def test_a_learner_starts_as_the_planner_with_its_guides_parameters():
    def powers_kw(name, **params):
        agent = find_agent(name)
        policy = agent(SCENARIO, agent.Params(**params), 0).policy()
        return policy.dispatch(SCENARIO, SCENARIO.blocks("validation")).power_kw

    hasty = {"discount": 0.9}
    guided_kw = powers_kw("direct", guide="sdp", guide_params=hasty)
    plain = find_agent("sdp").Params(**hasty).model_dump()
    np.testing.assert_allclose(guided_kw, powers_kw("sdp", **plain), atol=1e-3)
    assert np.abs(guided_kw - powers_kw("direct", guide="sdp")).max() > 1


def test_each_guide_supplies_its_own_plan_in_training_and_trials_share_it():
    def training(discount):
        params = LearnerParams(guide="sdp", guide_params={"discount": discount})
        return BaseController.fit(SCENARIO, params).training(SCENARIO)

    hasty, patient = training(0.9), training(0.999)
    assert training(0.9) is hasty
    assert not np.array_equal(*(s.timeline.supplied["plan_charge_to"] for s in (hasty, patient)))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"guide_params": {"discount": 0.9}}, "guide_params needs a plan. Add guide"),
        ({"guide": "sdp", "guide_params": {"discont": 0.9}}, "of sdp.*Did you mean 'discount'"),
        ({"guide": "mpc", "guide_params": {"scenarios": 0}}, "of mpc: scenarios = 0"),
    ],
)
def test_wrong_parameters_of_a_guide_are_named(params, message):
    with pytest.raises(InputError, match=message):
        validate(LearnerParams, params, "sweep.yaml")


def test_only_the_guides_that_were_last_used_are_kept():
    memo, made = {}, []
    for key in [0, *range(1, MOST_KEPT), 0, MOST_KEPT, 0, 1]:
        recently_made(memo, ("guide", key), lambda key=key: made.append(key))
    assert made == [*range(MOST_KEPT + 1), 1]
