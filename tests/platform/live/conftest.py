import pytest

from wattsweep_agents import find_agent
from wattsweep_agents.deployment.bundle import Bundle, write_bundle


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """Trains an agent, and gives its bundle with the folder that holds it."""

    def export(name, scenario, **params):
        agent_type, folder = find_agent(name), tmp_path_factory.mktemp(name)
        agent = agent_type(scenario, agent_type.Params(**params), 0)
        agent.train()
        write_bundle(folder, agent.policy(), name, scenario, {})
        return Bundle.read(folder), folder

    return export
