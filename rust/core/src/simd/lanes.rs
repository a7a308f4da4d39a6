//! Vectors of doubles on any instruction set, and run-time dispatch.
//!
//! A kernel is written once against [`Lanes`]. `kernel!` compiles it for each instruction set
//! and picks one when it is called. All that a kernel calls must be inlined into it, or that
//! part is compiled without vector instructions.

use std::ops::{Add, Div, Mul, Sub};

use pulp::{Arch, Simd, WithSimd};

use crate::runtime::instruction_set::CHOSEN;

/// Runs a kernel on the chosen instruction set. A `narrow` kernel has rows of four doubles, and
/// uses AVX2 in place of AVX-512. Such rows would need masked stores, which delay the next load.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables, reason = "no register is wider"))]
pub fn dispatch<K: WithSimd>(kernel: K, narrow: bool) -> K::Output {
    #[cfg(test)]
    if let Some(forced) = super::testing::FORCED.get() {
        return forced.dispatch(kernel);
    }
    match CHOSEN.arch {
        #[cfg(target_arch = "x86_64")]
        Arch::V4(simd) if narrow => Arch::V3(*simd).dispatch(kernel),
        arch => arch.dispatch(kernel),
    }
}

/// A kernel with a slice of at least this length calls a checkpoint, whose cost is then negligible.
pub const LONG: usize = 256;

/// The length of a kernel's argument, if that is a slice of doubles. For any other argument, method
/// resolution falls back on [`Other`], which needs one more reference.
pub trait Doubles {
    fn doubles(&self) -> usize;
}

impl<T: std::ops::Deref<Target = [f64]>> Doubles for T {
    #[inline(always)]
    fn doubles(&self) -> usize {
        self.len()
    }
}

/// The fallback of [`Doubles`]: an argument that is not a slice has the length zero.
pub trait Other {
    #[inline(always)]
    fn doubles(&self) -> usize {
        0
    }
}

impl<T> Other for &T {}

/// Defines a function whose body is compiled for each instruction set. In the body, the first
/// parameter is the instruction set, and has the type `S`; callers omit it. An optional const
/// parameter is passed to [`dispatch`] as `narrow`. A call on long slices is a checkpoint.
macro_rules! kernel {
    ($(#[$meta:meta])* $vis:vis fn $name:ident $(<const $flag:ident: bool>)?
     ($simd:ident, $($arg:ident: $type:ty),* $(,)?) $(-> $output:ty)? $body:block) => {
        $(#[$meta])*
        $vis fn $name $(<const $flag: bool>)? ($($arg: $type),*) $(-> $output)? {
            // A struct and not a closure, whose call the compiler may decline to inline.
            #[allow(non_camel_case_types, reason = "each type is named after its argument")]
            struct Call<$($arg,)* $(const $flag: bool)?>($($arg),*);

            impl $(<const $flag: bool>)? pulp::WithSimd for Call<$($type,)* $($flag)?> {
                #[allow(unused_parens, reason = "no output is the empty tuple")]
                type Output = ($($output)?);

                #[inline(always)]
                fn with_simd<S: pulp::Simd>(self, $simd: S) -> Self::Output {
                    let Self($($arg),*) = self;
                    $body
                }
            }

            #[allow(unused_imports, reason = "a kernel may have no arguments of one of the two kinds")]
            use $crate::simd::lanes::{Doubles as _, Other as _};
            let longest = 0usize $(.max((&$arg).doubles()))*;
            if longest >= $crate::simd::lanes::LONG {
                $crate::runtime::interrupt::checkpoint(2 * longest);
            }
            $crate::simd::lanes::dispatch(Call::<$($type,)* $($flag)?>($($arg),*), false $(|| $flag)?)
        }
    };
}
pub(crate) use kernel;

/// Runs the body once for each vector in `start..end`; the last may be partial.
macro_rules! each_vector {
    ($simd:ident, $start:expr, $end:expr, |$at:ident| $body:block) => {{
        let (mut index, end): (usize, usize) = ($start, $end);
        while index + S::F64_LANES <= end {
            let $at = $crate::simd::lanes::Cursor::<S, 1, true>::new($simd, index, end);
            $body
            index += S::F64_LANES;
        }
        if index < end {
            let $at = $crate::simd::lanes::Cursor::<S, 1, false>::new($simd, index, end);
            $body
        }
    }};
}
pub(crate) use each_vector;

/// As `each_vector!`, but four registers at a time while they last. exp and log are long chains
/// of dependent instructions, and the processor overlaps them only if they come interleaved.
macro_rules! each_group {
    ($simd:ident, $end:expr, |$at:ident| $body:block) => {{
        let (mut index, end): (usize, usize) = (0, $end);
        while index + 4 * S::F64_LANES <= end {
            let $at = $crate::simd::lanes::Cursor::<S, 4, true>::new($simd, index, end);
            $body
            index += 4 * S::F64_LANES;
        }
        $crate::simd::lanes::each_vector!($simd, index, end, |$at| $body);
    }};
}
pub(crate) use each_group;

/// A position in slices of equal length, from which `N` registers are loaded or stored. If `FULL`
/// is false, the entries that remain do not fill one register.
#[derive(Clone, Copy)]
pub struct Cursor<S: Simd, const N: usize, const FULL: bool> {
    simd: S,
    index: usize,
    end: usize,
}

impl<S: Simd, const N: usize, const FULL: bool> Cursor<S, N, FULL> {
    #[inline(always)]
    pub fn new(simd: S, index: usize, end: usize) -> Self {
        Self { simd, index, end }
    }

    #[inline(always)]
    pub fn splat(self, value: f64) -> Lanes<S, N> {
        Lanes(self.simd, [self.simd.splat_f64s(value); N])
    }

    /// Lanes past the end read as zero.
    #[inline(always)]
    pub fn load(self, values: &[f64]) -> Lanes<S, N> {
        if !FULL {
            return Lanes(
                self.simd,
                [self.simd.partial_load_f64s(&values[self.index..self.end]); N],
            );
        }
        let part = &values[self.index..self.index + N * S::F64_LANES];
        let mut lanes = self.splat(0.0);
        for k in 0..N {
            let one = &part[k * S::F64_LANES..][..S::F64_LANES];
            lanes.1[k] = bytemuck::pod_read_unaligned(bytemuck::cast_slice(one));
        }
        lanes
    }

    /// Prefetches the memory `ahead` entries past the cursor, which may lie beyond the slice.
    #[inline(always)]
    #[allow(unsafe_code, unused_unsafe, reason = "older compilers mark the instruction unsafe")]
    pub fn prefetch(self, values: &[f64], ahead: usize) {
        let _address = values.as_ptr().wrapping_add(self.index + ahead);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch reads nothing and cannot fault at any address, and every x86-64 has it.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
        }
    }

    /// Lanes past the end read as `fill`.
    #[inline(always)]
    pub fn load_or(self, values: &[f64], fill: f64) -> Lanes<S, N> {
        let loaded = self.load(values);
        if FULL {
            return loaded;
        }
        let ones =
            Lanes(self.simd, [self.simd.partial_load_f64s(&[1.0; 8][..self.end - self.index]); N]);
        ones.if_below(self.splat(0.5), self.splat(fill), loaded)
    }

    #[inline(always)]
    pub fn store(self, values: &mut [f64], lanes: Lanes<S, N>) {
        if !FULL {
            return self.simd.partial_store_f64s(&mut values[self.index..self.end], lanes.1[0]);
        }
        let part = &mut values[self.index..self.index + N * S::F64_LANES];
        for k in 0..N {
            let one = bytemuck::cast_slice(std::slice::from_ref(&lanes.1[k]));
            part[k * S::F64_LANES..][..S::F64_LANES].copy_from_slice(one);
        }
    }
}

/// As many doubles as `N` registers hold.
#[derive(Clone, Copy)]
pub struct Lanes<S: Simd, const N: usize = 1>(S, [S::f64s; N]);

#[inline(always)]
pub fn splat<S: Simd>(simd: S, value: f64) -> Lanes<S> {
    Lanes(simd, [simd.splat_f64s(value)])
}

/// Whether `S` is AVX2 or AVX-512. If an operand is NaN, their max and min return the second
/// operand, while NEON's return the NaN and the scalar ones return the other operand.
#[inline(always)]
fn is_avx<S: Simd>() -> bool {
    #[cfg(target_arch = "x86_64")]
    {
        use std::any::TypeId;
        let id = TypeId::of::<S>();
        id == TypeId::of::<pulp::x86::V3>() || id == TypeId::of::<pulp::x86::V4>()
    }
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// A method that applies one instruction to each register.
macro_rules! elementwise {
    ($vis:vis $method:ident, $instruction:ident $(, $operand:ident)*) => {
        #[inline(always)]
        $vis fn $method(mut self $(, $operand: Self)*) -> Self {
            for k in 0..N {
                self.1[k] = self.0.$instruction(self.1[k] $(, $operand.1[k])*);
            }
            self
        }
    };
}

macro_rules! operator {
    ($trait:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd, const N: usize> $trait for Lanes<S, N> {
            type Output = Self;
            elementwise!($method, $instruction, other);
        }
    };
}
operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.reduce_sum_f64s(self.1[0])
    }

    /// With a NaN among the lanes, this and `smallest` depend on the instruction set.
    #[inline(always)]
    pub fn largest(self) -> f64 {
        self.0.reduce_max_f64s(self.1[0])
    }

    #[inline(always)]
    pub fn smallest(self) -> f64 {
        self.0.reduce_min_f64s(self.1[0])
    }
}

impl<S: Simd, const N: usize> Lanes<S, N> {
    elementwise!(pub mul_add, mul_add_e_f64s, factor, term);
    elementwise!(pub abs, abs_f64s);
    elementwise!(native_max, max_f64s, other);
    elementwise!(native_min, min_f64s, other);

    /// The maximum in each lane. It is `other` if either is NaN, on every instruction set.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        if is_avx::<S>() { self.native_max(other) } else { other.if_below(self, self, other) }
    }

    /// The minimum in each lane. It is `other` if either is NaN, on every instruction set.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        if is_avx::<S>() { self.native_min(other) } else { self.if_below(other, self, other) }
    }

    #[inline(always)]
    pub fn splat(self, value: f64) -> Self {
        Self(self.0, [self.0.splat_f64s(value); N])
    }

    /// `below` in the lanes where `self < limit`, and `otherwise` in the rest.
    #[inline(always)]
    pub fn if_below(mut self, limit: Self, below: Self, otherwise: Self) -> Self {
        for k in 0..N {
            let mask = self.0.less_than_f64s(self.1[k], limit.1[k]);
            self.1[k] = self.0.select_f64s(mask, below.1[k], otherwise.1[k]);
        }
        self
    }

    /// The sum of the registers.
    #[inline(always)]
    pub fn folded(self) -> Lanes<S> {
        let mut total = self.1[0];
        for k in 1..N {
            total = self.0.add_f64s(total, self.1[k]);
        }
        Lanes(self.0, [total])
    }

    /// Applies `combine` to the bits of each pair of lanes. pulp has no 64-bit shifts, but the
    /// compiler vectorises this loop.
    #[inline(always)]
    pub(super) fn zip_bits(mut self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        for k in 0..N {
            let mut register = self.1[k];
            let mine: &mut [u64] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut register));
            let theirs: &[u64] = bytemuck::cast_slice(std::slice::from_ref(&other.1[k]));
            for lane in 0..S::F64_LANES {
                mine[lane] = combine(mine[lane], theirs[lane]);
            }
            self.1[k] = register;
        }
        self
    }
}
