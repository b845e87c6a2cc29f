//! Exact samplers. They use integers only, so no rounding bends a distribution and every platform draws the same.

use num_bigint::BigUint;
use rand::Rng;

use super::Epsilon;

/// A coin that comes up with probability exactly e^-x, for a rational x.
///
/// It compares a uniform number in [0, 1) with e^-x, and reads as many digits of both as that takes. So on the same
/// digits, a coin with a larger x comes up only if one with a smaller x does.
#[derive(Debug, Clone)]
pub(super) struct ExpCoin {
    numerator: u64,
    denominator: u64,
    /// First words below this range come up, and those past it do not.
    undecided: std::ops::RangeInclusive<u64>,
}

impl ExpCoin {
    /// x = ε / `shares`.
    pub fn new(epsilon: Epsilon, shares: u32) -> Self {
        Self::of_ratio(epsilon.millionths(), Epsilon::UNIT * u64::from(shares))
    }

    fn of_ratio(numerator: u64, denominator: u64) -> Self {
        let [low, high] = exp_bounds(numerator, denominator, 64).map(|bound| u64::try_from(bound).unwrap_or(u64::MAX));
        Self { numerator, denominator, undecided: low..=high }
    }

    /// The outcome, unless the first 64 digits leave it open, which about one word in 2^62 does.
    pub fn settled_by(&self, word: u64) -> Option<bool> {
        (!self.undecided.contains(&word)).then_some(word < *self.undecided.start())
    }

    /// The outcome for the number that starts with `word` and goes on with the words of `rest`.
    #[cold]
    pub fn settle(&self, word: u64, rest: &mut impl Rng) -> bool {
        let (mut digits, mut precision) = (BigUint::from(word), 64);
        loop {
            digits = (digits << 64u32) + rest.next_u64();
            precision += 64;
            let [low, high] = exp_bounds(self.numerator, self.denominator, precision);
            if digits < low || digits > high {
                return digits < low;
            }
        }
    }

    pub fn toss(&self, rng: &mut impl Rng) -> bool {
        let word = rng.next_u64();
        self.settled_by(word).unwrap_or_else(|| self.settle(word, rng))
    }

    /// Comes up with odds of e^-x to 1, that is with probability 1 / (1 + e^x).
    pub fn toss_odds(&self, rng: &mut impl Rng) -> bool {
        while rng.next_u32() & 1 == 1 {
            if self.toss(rng) {
                return true;
            }
        }
        false
    }
}

/// Integers on either side of e^-x · 2^precision, for x = numerator / denominator.
pub(super) fn exp_bounds(numerator: u64, denominator: u64, precision: u32) -> [BigUint; 2] {
    // The series of e^x in fixed point, once rounded down and once up.
    let one = BigUint::from(1u8) << (precision + 32);
    let (mut low_term, mut high_term, mut low_sum, mut high_sum) = (one.clone(), one.clone(), one.clone(), one.clone());
    for index in 1u128.. {
        let divisor = index * u128::from(denominator);
        low_term = low_term * numerator / divisor;
        high_term = high_term * numerator / divisor + 1u8;
        low_sum += &low_term;
        high_sum += &high_term;
        // From here each term is at most half the one before, so the rest add up to no more than this one.
        if divisor >= 2 * u128::from(numerator) && low_term == BigUint::ZERO {
            break;
        }
    }
    let scaled = one << precision;
    [&scaled / (high_sum + high_term), scaled / low_sum + 1u8]
}

/// The two-sided geometric distribution: P(z) is proportional to e^(-x·|z|).
#[derive(Debug)]
pub(super) struct TwoSidedGeometric {
    /// The binary digits of a geometric number are independent, digit j having odds of e^(-x·2^j). Drawing the low
    /// ones apart keeps a small x fast.
    low_digits: Vec<ExpCoin>,
    carry: ExpCoin,
}

impl TwoSidedGeometric {
    /// x = ε / `shares`.
    pub fn new(epsilon: Epsilon, shares: u32) -> Self {
        let (mut low_digits, mut carry) = (Vec::new(), ExpCoin::new(epsilon, shares));
        while 4 * carry.numerator < carry.denominator {
            let doubled = ExpCoin::of_ratio(2 * carry.numerator, carry.denominator);
            low_digits.push(std::mem::replace(&mut carry, doubled));
        }
        Self { low_digits, carry }
    }

    pub fn sample(&self, rng: &mut impl Rng) -> i64 {
        self.one_side(rng) - self.one_side(rng)
    }

    fn one_side(&self, rng: &mut impl Rng) -> i64 {
        let mut high = 0;
        while self.carry.toss(rng) {
            high += 1;
        }
        self.low_digits.iter().rev().fold(high, |value, digit| 2 * value + i64::from(digit.toss_odds(rng)))
    }
}
