#pragma once

#include "common/vector/kernels.h"

namespace gorgeous {

// Returns the AVX-512 kernels with those that multiply bytes replaced by versions for VNNI, which
// sums 64 products of bytes in one instruction. It exists only on x86-64.
Kernels WithVnni(Kernels avx512);

}  // namespace gorgeous
