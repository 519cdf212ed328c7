// An octet of a BPF map, which the data plane sets and one thread of the daemon clears.
#pragma once
#include "addon.h"

class Mark
{
  public:
    Mark() = default;

    // From a Uint8Array, which must stay mapped, or from null.
    explicit Mark(Napi::Value value) : octet(value.IsNull() ? nullptr : value.As<Napi::Uint8Array>().Data())
    {
    }

    // Whether it has been set since the last call.
    bool take(bool ifNone) { return octet ? __atomic_exchange_n(octet, 0, __ATOMIC_RELAXED) : ifNone; }

  private:
    uint8_t *octet = nullptr;
};
