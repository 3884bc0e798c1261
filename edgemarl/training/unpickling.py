"""Reads a checkpoint without running code of its author's choice.

A checkpoint is a pickle, and a folder that holds one may have come from anyone. So the pickle may name only the classes
that a training run consists of, and it may only fill in their attributes. It may call only the functions that rebuild
arrays, tensors and containers.
"""

import enum
import io
import pickle
import re
import types
from typing import Any

import torch

from edgemarl import moved

_CLASSES = re.compile(
    r"edgemarl\.((algorithms|data|envs|policies|sim|views)(\.[a-z]\w*)+|registry|training\.(acting|session))"
    r"|stable_baselines3\.(a2c|dqn|ppo|sac|td3)\.[a-z]\w*"
    r"|stable_baselines3\.common\.(buffers|distributions|noise|policies|running_mean_std|torch_layers|type_aliases)"
    r"|stable_baselines3\.common\.(utils|vec_env\.vec_normalize)"
    r"|sb3_contrib\.(ppo_mask|ppo_recurrent)\.[a-z]\w*"
    r"|sb3_contrib\.common\.(maskable|recurrent)\.(buffers|distributions|policies|type_aliases)"
    r"|(torch\.nn\.modules|torch\.optim|torch\.distributions|gymnasium\.spaces)\.[a-z]\w*"
)
"""The modules whose classes may be named."""
_BUILDERS = re.compile(
    r"builtins\.(dict|list|range|slice)|collections\.(OrderedDict|defaultdict|deque)|functools\.partial"
    r"|pathlib(\._local)?\.(Posix|Windows)Path|numpy\.dtype"
    r"|numpy\._core\.(multiarray\.(_reconstruct|scalar)|numeric\._frombuffer)"
    r"|numpy\.random\.(_pickle\.__(bit_generator|generator)_ctor|bit_generator\.__pyx_unpickle_SeedSequence)"
    r"|torch\.(Size|device|_utils\._rebuild_(parameter|tensor_v2))"
)
"""What may be called."""
_VALUES = re.compile(
    r"numpy\.(ndarray|float32|int64|random\.(_pcg64\.PCG64|bit_generator\.SeedSequence))"
    r"|edgemarl\.(policies\.vehicular\._by_type|sim\.selection\.oracle\.new_oracle)"
    r"|sb3_contrib\.common\.recurrent\.buffers\.(pad|pad_and_flatten)"
    r"|edgemarl\.algorithms\.\w+\.policy\.\w+\.make_policy"
)
"""What else may be named."""


def read_checkpoint(content: bytes) -> Any:
    """Return the objects in a checkpoint that this or an earlier release wrote."""
    return _Unpickler(io.BytesIO(content)).load()


def _storage(content: bytes) -> Any:
    return torch.load(io.BytesIO(content), weights_only=True)


def _method_type(name: str) -> Any:
    if name != "MethodType":
        raise pickle.UnpicklingError(f"it holds code, as a {name}")
    return types.MethodType


_REPLACED = {"torch.storage._load_from_bytes": _storage, "cloudpickle.cloudpickle._builtin_type": _method_type}


# Only the unpickler that is written in Python lets a subclass check each instruction.
class _Unpickler(pickle._Unpickler):
    stack: list[Any]
    dispatch = dict(pickle._Unpickler.dispatch)

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._builders: list[Any] = [*_REPLACED.values(), types.MethodType]

    def find_class(self, module: str, name: str) -> Any:
        module, name = moved.present_name(module, name)
        if (whole := f"{module}.{name}") in _REPLACED:
            return _REPLACED[whole]
        if _VALUES.fullmatch(whole):
            return super().find_class(module, name)
        if _BUILDERS.fullmatch(whole):
            self._builders.append(super().find_class(module, name))
            return self._builders[-1]
        if _CLASSES.fullmatch(module) and "." not in name and _is_listed(found := super().find_class(module, name)):
            return found
        raise pickle.UnpicklingError(f"it names {whole!r:.100}, which is no part of a training run")

    def _may_call(self) -> bool:
        return isinstance(self.stack[-2], enum.EnumType) or any(self.stack[-2] is each for each in self._builders)

    def _may_create(self) -> bool:
        return _is_listed(self.stack[-2])

    def _may_fill(self) -> bool:
        return not isinstance(self.stack[-2], type | types.FunctionType | types.MethodType)


def _is_listed(value: object) -> bool:
    return isinstance(value, type) and _CLASSES.fullmatch(value.__module__) is not None


def _guard(instruction: bytes, allowed: Any) -> None:
    def guarded(unpickler: Any) -> None:
        if not allowed(unpickler):
            raise pickle.UnpicklingError("it would run code")
        pickle._Unpickler.dispatch[instruction[0]](unpickler)

    _Unpickler.dispatch[instruction[0]] = guarded


_guard(pickle.REDUCE, _Unpickler._may_call)
_guard(pickle.NEWOBJ, _Unpickler._may_create)
_guard(pickle.BUILD, _Unpickler._may_fill)
for _instruction in (pickle.INST, pickle.OBJ, pickle.NEWOBJ_EX, pickle.EXT1, pickle.EXT2, pickle.EXT4):
    _guard(_instruction, lambda unpickler: False)
