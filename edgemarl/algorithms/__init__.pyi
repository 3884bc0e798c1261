# This list is for type checkers, and `common/catalogue.py` reads it too. Each line registers one class.
from edgemarl.algorithms.combinatorial_dqn import CombinatorialDQN as CombinatorialDQN
from edgemarl.algorithms.ctd import CTD as CTD
from edgemarl.algorithms.dts_ddpg import DTSDDPG as DTSDDPG
from edgemarl.algorithms.edqn import EvolutionaryDQN as EvolutionaryDQN
from edgemarl.algorithms.ewm_dqn import EWMDQN as EWMDQN
from edgemarl.algorithms.fed_dqn import FederatedDQN as FederatedDQN
from edgemarl.algorithms.filewise import Filewise as Filewise
from edgemarl.algorithms.hrl import HRL as HRL
from edgemarl.algorithms.independent_dqn import IndependentDQN as IndependentDQN
from edgemarl.algorithms.maddpg import MADDPG as MADDPG
from edgemarl.algorithms.mappo import MAPPO as MAPPO
from edgemarl.algorithms.q_learning import QLearning as QLearning
from edgemarl.algorithms.qmix import QMIX as QMIX
from edgemarl.algorithms.smdp_dqn import SMDPDQN as SMDPDQN
from edgemarl.algorithms.transfer_dqn import TransferDQN as TransferDQN
from edgemarl.algorithms.two_phase_dqn import TwoPhaseDQN as TwoPhaseDQN
