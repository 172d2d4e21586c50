//! Chooses the instruction set once, at run time. `MYNAH_SIMD` forces a slower one.

use std::sync::LazyLock;

pub(crate) use fearless_simd::Level;

use super::error::{Error, Result};

const VARIABLE: &str = "MYNAH_SIMD";

static CHOSEN: LazyLock<(&str, Level)> = LazyLock::new(|| requested().unwrap_or(available()[0]));

/// Compiles code once for each instruction set and runs the copy for `level`. Functions that it
/// calls must be `#[inline(always)]` to gain from it. The second form names the set's token.
///
/// Unlike fearless_simd's `dispatch!` it makes no copies for SSE: the scalar one is nearly as good.
macro_rules! vectorized {
    ($level:expr, $body:block) => {
        $crate::base::simd::vectorized!($level, _simd => $body)
    };
    ($level:expr, $simd:ident => $body:expr) => {
        match $level {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            fearless_simd::Level::Avx512($simd) => fearless_simd::Simd::vectorize($simd, #[inline(always)] || $body),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            fearless_simd::Level::Avx2($simd) => fearless_simd::Simd::vectorize($simd, #[inline(always)] || $body),
            #[cfg(target_arch = "aarch64")]
            fearless_simd::Level::Neon($simd) => fearless_simd::Simd::vectorize($simd, #[inline(always)] || $body),
            _ => {
                let $simd = fearless_simd::Fallback::new();
                $body
            }
        }
    };
}
pub(crate) use vectorized;

/// The paths that this processor can run, fastest first and ending with `scalar`.
pub(crate) fn available() -> Vec<(&'static str, Level)> {
    let best = Level::new();
    let mut paths = Vec::new();
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    {
        paths.extend(best.as_avx512().map(|simd| ("avx512", Level::Avx512(simd))));
        paths.extend(best.as_avx2().map(|simd| ("avx2", Level::Avx2(simd))));
    }
    #[cfg(target_arch = "aarch64")]
    paths.extend(best.as_neon().map(|simd| ("neon", Level::Neon(simd))));
    paths.push(("scalar", Level::fallback()));
    paths
}

/// The path that the environment asks for, or the fastest.
pub(crate) fn requested() -> Result<(&'static str, Level)> {
    let paths = available();
    let Some(wanted) = std::env::var(VARIABLE).ok().filter(|name| !name.is_empty()) else {
        return Ok(paths[0]);
    };
    paths.iter().copied().find(|(name, _)| name.eq_ignore_ascii_case(&wanted)).ok_or_else(|| {
        let names: Vec<_> = paths.iter().map(|(name, _)| *name).collect();
        Error::setting(VARIABLE, wanted, format!("this processor runs {}", names.join(", ")))
    })
}

pub(crate) fn level() -> Level {
    CHOSEN.1
}

pub(crate) fn name() -> &'static str {
    CHOSEN.0
}
