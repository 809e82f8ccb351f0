from .agent import Agent as Agent, load_agent as load_agent
from .sb3.training import train as train
from .sb3.vec_env import MaintenanceVecEnv as MaintenanceVecEnv
from .sb3.zero_shot import train_zero_shot as train_zero_shot
from .shipping import pretrained as pretrained
