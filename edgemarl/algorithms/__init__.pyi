# Shows the classes to editors and type checkers. Nothing reads this at run time.
from edgemarl.algorithms.combinatorial_dqn.algorithm import CombinatorialDQN as CombinatorialDQN
from edgemarl.algorithms.ctd.algorithm import CTD as CTD
from edgemarl.algorithms.dts_ddpg.algorithm import DTSDDPG as DTSDDPG
from edgemarl.algorithms.edqn.algorithm import EvolutionaryDQN as EvolutionaryDQN
from edgemarl.algorithms.ewm_dqn.algorithm import EWMDQN as EWMDQN
from edgemarl.algorithms.fed_dqn.algorithm import FederatedDQN as FederatedDQN
from edgemarl.algorithms.filewise.algorithm import Filewise as Filewise
from edgemarl.algorithms.hrl.algorithm import HRL as HRL
from edgemarl.algorithms.independent_dqn.algorithm import IndependentDQN as IndependentDQN
from edgemarl.algorithms.maddpg.algorithm import MADDPG as MADDPG
from edgemarl.algorithms.mappo.algorithm import MAPPO as MAPPO
from edgemarl.algorithms.q_learning.algorithm import QLearning as QLearning
from edgemarl.algorithms.qmix.algorithm import QMIX as QMIX
from edgemarl.algorithms.smdp_dqn.algorithm import SMDPDQN as SMDPDQN
from edgemarl.algorithms.transfer_dqn.algorithm import TransferDQN as TransferDQN
from edgemarl.algorithms.two_phase_dqn.algorithm import TwoPhaseDQN as TwoPhaseDQN
