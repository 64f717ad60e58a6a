#pragma once
namespace gorgeous {
struct BuildTuning {};
struct SearchTuning {};
}  // namespace gorgeous
