//! Numbers as radio people write them: `2.35G`, `20e6`, `1/2`, and sweeps.

use super::error::{Result, within};

const MAX_SWEEP_POINTS: usize = 1000;
/// Any Es/N0 or Eb/N0 must lie within this many dB of zero.
pub(crate) const SNR_LIMIT_DB: f64 = 100.0;

/// Refuses an SNR beyond [`SNR_LIMIT_DB`]. The error calls the setting `name`.
pub(crate) fn check_snrs(name: &str, snrs_db: &[f64]) -> Result<()> {
    snrs_db.iter().try_for_each(|&db| within(name, db, -SNR_LIMIT_DB, SNR_LIMIT_DB).map(drop))
}

/// Reads a finite number with an optional suffix `k`, `M` or `G`, as the command line does.
pub fn number(text: &str) -> Result<f64, String> {
    let text = text.trim().replace('−', "-");
    let (digits, exponent) = match text.char_indices().last() {
        Some((at, 'k' | 'K')) => (&text[..at], 3),
        Some((at, 'M')) => (&text[..at], 6),
        Some((at, 'G' | 'g')) => (&text[..at], 9),
        _ => (text.as_str(), 0),
    };
    // Through the decimal parser, so that 2.35G is exactly 2 350 000 000.
    let spelled =
        if exponent == 0 { text.clone() } else { format!("{}e{exponent}", digits.trim()) };
    let value = spelled.parse::<f64>().ok().filter(|value| value.is_finite());
    value.ok_or_else(|| format!("'{text}' is not a number; write it like 17, -3.5, 20M or 2.35e9"))
}

/// A whole, non-negative [`number`].
pub(crate) fn count<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    let whole = text.trim().parse::<u64>().or_else(|_| match number(text)? {
        value if value >= 0.0 && value.fract() == 0.0 && value < 1e18 => Ok(value as u64),
        _ => Err(format!("'{text}' is not a whole number from 0 up")),
    })?;
    T::try_from(whole).map_err(|_| format!("'{text}' is too large"))
}

/// A [`number`], or a fraction such as `5/6`.
pub(crate) fn fraction(text: &str) -> Result<f64, String> {
    match text.split_once('/') {
        Some((above, below)) => Ok(number(above)? / number(below)?),
        None => number(text),
    }
}

/// Values given as `A`, `A,B,C` or `START:STEP:STOP`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sweep(pub Vec<f64>);

pub(crate) fn sweep(text: &str) -> Result<Sweep, String> {
    let too_long = || format!("'{text}' has more than {MAX_SWEEP_POINTS} points");
    let mut values = Vec::new();
    for part in text.split(',') {
        match part.split(':').map(number).collect::<Result<Vec<_>, _>>()?[..] {
            [value] => values.push(value),
            [start, step, stop] => {
                let steps = (stop - start) / step;
                if step == 0.0 || steps < 0.0 {
                    return Err(format!("steps of {step} do not lead from {start} to {stop}"));
                }
                if steps >= MAX_SWEEP_POINTS as f64 {
                    return Err(too_long());
                }
                // A huge value has no ninth decimal to round, and scaling it could overflow.
                let tidy = |x: f64| if x.abs() < 1e15 { (x * 1e9).round() / 1e9 } else { x };
                values.extend((0..=(steps + 1e-9) as usize).map(|i| tidy(start + step * i as f64)));
            }
            _ => return Err(format!("'{part}' is not a sweep; write A, A,B,C or START:STEP:STOP")),
        }
    }
    if values.len() > MAX_SWEEP_POINTS { Err(too_long()) } else { Ok(Sweep(values)) }
}

/// A value with its SI prefix and unit, such as "2.35 GHz".
pub(crate) fn si(value: f64, unit: &str) -> String {
    let prefixes = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (scale, prefix) = prefixes.into_iter().find(|p| value.abs() >= p.0).unwrap_or((1.0, ""));
    let digits = format!("{:.3}", value / scale);
    format!("{} {prefix}{unit}", digits.trim_end_matches('0').trim_end_matches('.'))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::base::property;

    #[test]
    fn numbers_take_suffixes() {
        for (text, value) in [("2.35G", 2.35e9), ("20M", 2e7), ("2E9", 2e9), ("-200k", -2e5)] {
            assert_eq!(number(text), Ok(value));
        }
        for text in ["", "M", "20m", "nan", "inf", "1e999", "2,5", "é"] {
            assert!(number(text).is_err(), "{text}");
        }
        assert_eq!(count::<u64>("18446744073709551615"), Ok(u64::MAX));
        assert!(count::<u8>("1k").is_err() && count::<u64>("1.5").is_err());
        assert_eq!(si(2.35e9, "Hz"), "2.35 GHz");
    }

    #[test]
    fn sweeps_include_both_ends() {
        assert_eq!(sweep("-0.2:0.1:0.1"), Ok(Sweep(vec![-0.2, -0.1, 0.0, 0.1])));
        assert_eq!(sweep("3:-1:2,7"), Ok(Sweep(vec![3.0, 2.0, 7.0])));
        assert_eq!(sweep("1e300:1:1e300"), Ok(Sweep(vec![1e300])));
        for text in ["1:0:2", "1:0:1", "2:1:1", "0:1e-9:1", "1:2"] {
            assert!(sweep(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(property::cases(1000))]

        #[test]
        fn a_printed_number_reads_back_exactly(value: f64, whole: u64) {
            prop_assert_eq!(number(&value.to_string()), Ok(value));
            prop_assert_eq!(number(&format!("{value:e}")), Ok(value));
            prop_assert_eq!(count(&whole.to_string()), Ok(whole));
        }

        #[test]
        fn a_suffix_is_an_exact_power_of_ten(thousandths in 0..1_000_000u64) {
            let digits = format!("{}.{:03}", thousandths / 1000, thousandths % 1000);
            for (suffix, factor) in [("k", 1), ("M", 1000), ("G", 1_000_000)] {
                prop_assert_eq!(count(&format!("{digits}{suffix}")), Ok(thousandths * factor));
            }
        }

        #[test]
        fn a_sweep_in_hundredths_has_exactly_its_steps(
            start in -9999..9999i32,
            step in prop_oneof![-300..0i32, 1..300i32],
            steps in 0..200i32,
        ) {
            let at = |i: i32| f64::from(start + i * step) / 100.0;
            let text = format!("{}:{}:{}", at(0), f64::from(step) / 100.0, at(steps));
            prop_assert_eq!(sweep(&text), Ok(Sweep((0..=steps).map(at).collect())));
        }

        #[test]
        fn any_sweep_is_refused_or_is_finite_and_short(
            text in "([-−]?[0-9]{1,2}(\\.5|e-?30[0-8]|[kGé])?[:,]){0,2}[0-9]{1,2}(e30[0-8])?",
            damage in proptest::option::of(property::damage()),
        ) {
            let text = damage.map_or(text.clone(), |damage| damage.apply_to_text(&text));
            if let Ok(Sweep(values)) = sweep(&text) {
                prop_assert!((1..=MAX_SWEEP_POINTS).contains(&values.len()));
                prop_assert!(values.iter().all(|value| value.is_finite()), "{values:?}");
            }
        }
    }
}
