//! Vector exp and log, by argument reduction and a polynomial.
//!
//! For exp, `x = k ln 2 + r` with |r| <= ln(2) / 2, and `exp(x) = 2^k exp(r)`. For log, `x = 2^k m`
//! with m between sqrt(1/2) and sqrt(2), and `log(m) = 2 atanh(s)` with `s = (m - 1) / (m + 1)`.
//! Each is accurate to two units in the last place, by tests and not by proof.

use pulp::Simd;

use super::lanes::Lanes;

/// ln 2 in two parts; the first has so few bits that its product with an exponent is exact.
const LN_2_HEAD: f64 = f64::from_bits(std::f64::consts::LN_2.to_bits() & !0xffff_ffff);
const LN_2_TAIL: f64 = (std::f64::consts::LN_2 - LN_2_HEAD) + 2.319_046_813_846_299_6e-17;
/// 1.5 * 2^52. Adding it rounds a number to an integer, and leaves that integer in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// exp underflows to a subnormal below this, and is flushed to zero.
pub const EXP_MIN: f64 = -708.39;
/// exp overflows above this.
const EXP_MAX: f64 = 709.782_712_893_384;

/// (exp(r) - 1 - r) / r^2 for |r| <= 0.3466: the Taylor series, Chebyshev-economised.
const EXP_SERIES: [f64; 10] = [
    0.5000000000000001,
    0.1666666666666667,
    0.04166666666662413,
    0.008333333333326136,
    0.001388888891721154,
    0.00019841269874817515,
    2.4801521299750923e-05,
    2.75572554044176e-06,
    2.7620086491464514e-07,
    2.5105215165649368e-08,
];

/// (2 atanh(s) - 2s) / s^3 as a polynomial in s^2 <= 0.02944, economised in the same way.
const LOG_SERIES: [f64; 8] = [
    0.6666666666666666,
    0.40000000000000885,
    0.2857142857080076,
    0.22222222392303262,
    0.18181795582103566,
    0.15386242634932326,
    0.13268699694889355,
    0.130873486686174,
];

impl<S: Simd, const N: usize> Lanes<S, N> {
    /// A polynomial with eight or ten coefficients, the constant first.
    #[inline(always)]
    fn polynomial<const TERMS: usize>(self, series: &[f64; TERMS]) -> Self {
        if N > 1 {
            let mut total = self.splat(series[TERMS - 1]);
            for k in (0..TERMS - 1).rev() {
                total = total.mul_add(self, self.splat(series[k]));
            }
            return total;
        }
        // With one register, Horner's rule is limited by latency. Estrin's scheme has a shorter
        // chain.
        let square = self * self;
        let fourth = square * square;
        let mut pairs = [self; 5];
        for k in 0..TERMS / 2 {
            pairs[k] = self.mul_add(self.splat(series[2 * k + 1]), self.splat(series[2 * k]));
        }
        let mut high = pairs[3].mul_add(square, pairs[2]);
        if TERMS == 10 {
            high = pairs[4].mul_add(fourth, high);
        }
        high.mul_add(fourth, pairs[1].mul_add(square, pairs[0]))
    }

    /// exp for arguments up to 709. The result is zero for NaN, and at or below `cutoff`, which
    /// must be at least [`EXP_MIN`].
    #[inline(always)]
    pub fn exp_above(self, cutoff: f64) -> Self {
        let rounded = self.mul_add(self.splat(std::f64::consts::LOG2_E), self.splat(ROUNDER));
        let exponent = rounded - self.splat(ROUNDER);
        let r = exponent
            .mul_add(self.splat(-LN_2_TAIL), exponent.mul_add(self.splat(-LN_2_HEAD), self));
        let mantissa = r.polynomial(&EXP_SERIES).mul_add(r * r, r) + self.splat(1.0);
        let scaled = mantissa.zip_bits(rounded, |bits, power| bits.wrapping_add(power << 52));
        self.splat(cutoff).if_below(self, scaled, self.splat(0.0))
    }

    /// exp over the whole range, with subnormal results flushed to zero.
    #[inline(always)]
    pub fn exp(self) -> Self {
        self.splat(EXP_MAX).if_below(self, self.splat(f64::INFINITY), self.exp_above(EXP_MIN))
    }

    /// log(max(self, floor)) for finite arguments and a positive, normal floor.
    #[inline(always)]
    pub fn clipped_log(self, floor: f64) -> Self {
        const ROOT_HALF: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
        const SHIFT: u64 = 1f64.to_bits() - ROOT_HALF;
        const TWO_TO_52: f64 = 4_503_599_627_370_496.0;
        // Split into 2^exponent times a mantissa between sqrt(1/2) and sqrt(2).
        let x = self.max(self.splat(floor));
        let biased =
            x.zip_bits(x, |bits, _| (bits.wrapping_add(SHIFT) >> 52) | TWO_TO_52.to_bits());
        let exponent = biased - x.splat(TWO_TO_52 + 1023.0);
        let mantissa =
            x.zip_bits(x, |bits, _| (bits.wrapping_add(SHIFT) & ((1 << 52) - 1)) + ROOT_HALF);
        let s = (mantissa - x.splat(1.0)) / (mantissa + x.splat(1.0));
        let square = s * s;
        let small = square
            .polynomial(&LOG_SERIES)
            .mul_add(square * s, exponent.mul_add(x.splat(LN_2_TAIL), s + s));
        exponent.mul_add(x.splat(LN_2_HEAD), small)
    }
}
