"""The policies that a scenario can list. A new one is a class in a file here, and a name below."""

from capexopt.scenario.policies.build_limit import BuildLimit
from capexopt.scenario.policies.capacity_cap import CapacityCap
from capexopt.scenario.policies.capacity_payment import CapacityPayment
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.policies.carbon_price import CarbonPrice
from capexopt.scenario.policies.contract_for_difference import ContractForDifference
from capexopt.scenario.policies.emissions_cap import EmissionsCap
from capexopt.scenario.policies.install_subsidy import InstallSubsidy
from capexopt.scenario.policies.investment_credit import InvestmentCredit
from capexopt.scenario.policies.production_subsidy import ProductionSubsidy
from capexopt.scenario.policies.renewable_share import RenewableShare
from capexopt.scenario.section import kinds_of

KINDS = kinds_of(
    InstallSubsidy,
    InvestmentCredit,
    ProductionSubsidy,
    ContractForDifference,
    CapacityPayment,
    CarbonPrice,
    CapacityCap,
    BuildLimit,
    CapacityTarget,
    RenewableShare,
    EmissionsCap,
)
