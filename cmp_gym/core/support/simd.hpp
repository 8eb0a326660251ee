// Vector arithmetic on blocks of vehicles, with the vector extensions of GCC and Clang.
//
// A formula written as a template serves one vehicle (float) and a block (Floats) alike, and gives the same bits at
// every width.
#pragma once

#include <array>
#include <bit>
#include <cmath>
#include <cstdint>

#ifdef __SSE2__
#include <immintrin.h>
#endif

namespace cmp_gym {

#ifdef __AVX2__
inline constexpr int kBlockSize = 8;
#else
inline constexpr int kBlockSize = 4;
#endif

using Floats = float __attribute__((vector_size(4 * kBlockSize)));
using Ints = std::int32_t __attribute__((vector_size(4 * kBlockSize)));
using Words = std::uint32_t __attribute__((vector_size(4 * kBlockSize)));
using Mask = Ints;  // what a comparison gives: -1 for true, 0 for false

// One field of all the vehicles of a block.
template <class Value, class Vector>
struct alignas(sizeof(Vector)) Column {
  std::array<Value, kBlockSize> values{};

  Column() = default;
  explicit Column(Value all) { values.fill(all); }
  Value& operator[](std::size_t k) { return values[k]; }
  Value operator[](std::size_t k) const { return values[k]; }
  // Both compilers let a vector alias its elements. GCC would copy a bit_cast through the stack, at thrice the time.
  // NOLINTBEGIN(*-reinterpret-cast)
  [[nodiscard]] Vector get() const { return *reinterpret_cast<const Vector*>(values.data()); }
  void set(Vector vector) { *reinterpret_cast<Vector*>(values.data()) = vector; }
  // NOLINTEND(*-reinterpret-cast)
  void add(Vector vector) { set(get() + vector); }
};
using FloatColumn = Column<float, Floats>;
using IntColumn = Column<std::int32_t, Ints>;
using WordColumn = Column<std::uint32_t, Words>;

template <class A, class B>
auto min(A a, B b) {
  return a < b ? a : b;
}

template <class A, class B>
auto max(A a, B b) {
  return a > b ? a : b;
}

inline Floats all(float value) { return value - Floats{}; }

#ifdef __AVX2__
// The same, in one instruction each. Where one side is a constant, GCC would compare and then branch or blend.
// NOLINTBEGIN(hicpp-no-assembler)
inline float min(float a, float b) {
  asm("vminss %2, %1, %0" : "=x"(a) : "x"(a), "x"(b));
  return a;
}
inline float max(float a, float b) {
  asm("vmaxss %2, %1, %0" : "=x"(a) : "x"(a), "x"(b));
  return a;
}
// NOLINTEND(hicpp-no-assembler)
inline Floats min(Floats a, float b) { return _mm256_min_ps(a, all(b)); }
inline Floats max(Floats a, float b) { return _mm256_max_ps(a, all(b)); }
#endif

inline Ints widened(std::array<std::uint8_t, kBlockSize> bytes) {
#ifdef __AVX2__
  return std::bit_cast<Ints>(_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(std::bit_cast<long long>(bytes))));
#else
  return Ints{bytes[0], bytes[1], bytes[2], bytes[3]};
#endif
}

// `value` where the mask is true, and 0 elsewhere.
inline Floats where(Mask mask, Floats value) { return std::bit_cast<Floats>(mask & std::bit_cast<Ints>(value)); }
inline Floats where(Mask mask, float value) { return where(mask, all(value)); }

// Any of the wanted flags. The top bit is no flag. For a single one, shifts spare the processor a constant.
inline Mask has(Words flags, std::uint32_t wanted) {
  if (std::has_single_bit(wanted)) return std::bit_cast<Ints>(flags << std::countl_zero(wanted)) >> 31;
  return std::bit_cast<Ints>(flags & wanted) > 0;
}
inline Mask has_all(Words flags, std::uint32_t wanted) { return (flags & wanted) == wanted; }
inline Words flag_if(Mask mask, std::uint32_t flag) {
  return std::bit_cast<Words>(mask) >> 31 << std::countr_zero(flag);
}

inline float whole_part(float x) { return std::trunc(x); }
inline Floats whole_part(Floats x) {
#ifdef __AVX2__
  return _mm256_round_ps(x, _MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC);
#else
  return __builtin_convertvector(__builtin_convertvector(x, Ints), Floats);
#endif
}

inline float sqrt(float x) { return std::sqrt(x); }
inline Floats sqrt(Floats x) {
  for (int k = 0; k < kBlockSize; ++k) x[k] = std::sqrt(x[k]);
  return x;
}

// Bit k is set where entry k of the mask is true.
inline unsigned bits_of(Mask mask) {
#ifdef __AVX2__
  return _mm256_movemask_ps(std::bit_cast<__m256>(mask));
#elif defined(__SSE2__)
  return _mm_movemask_ps(std::bit_cast<__m128>(mask));
#else
  unsigned bits = 0;
  for (int k = 0; k < kBlockSize; ++k) bits |= (mask[k] & 1U) << k;
  return bits;
#endif
}

// `a && b` without a branch, for conditions that the processor cannot predict.
inline bool both(bool a, bool b) { return (static_cast<int>(a) & static_cast<int>(b)) != 0; }

}  // namespace cmp_gym
