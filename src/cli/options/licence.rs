//! The flags for what a licence asks.

use clap::Args;

use crate::base::units::number;
use crate::blocks::check_call_sign;
use crate::radio::Licence;

fn call_sign(text: &str) -> Result<String, String> {
    check_call_sign(text).map(|()| text.to_owned()).map_err(|error| error.to_string())
}

/// A share, which may be given in per cent.
fn share(text: &str) -> Result<f64, String> {
    let (digits, whole) =
        text.strip_suffix('%').map_or((text, 1.0), |digits| (digits.trim_end(), 100.0));
    let share = number(digits).map_err(|error| error.to_string())? / whole;
    (0.001..=1.0).contains(&share).then_some(share).ok_or("give 0.001 to 1, or 0.1% to 100%".into())
}

#[derive(Args)]
#[command(next_help_heading = "Licence")]
pub(in crate::cli) struct LicenceArgs {
    /// Send this in clear: first, at each interval, and last
    #[arg(long, value_name = "TEXT", value_parser = call_sign)]
    call_sign: Option<String>,
    /// The longest time between two call signs, while it sends [default: 600]
    #[arg(long, value_name = "S", value_parser = number, requires = "call_sign")]
    call_sign_interval: Option<f64>,
    /// The largest share of the time on the air, as 0.1 or 10%
    #[arg(long, value_name = "SHARE", value_parser = share)]
    duty_cycle: Option<f64>,
    /// The longest time on the air without a pause
    #[arg(long, value_name = "S", value_parser = number)]
    max_burst: Option<f64>,
}

impl LicenceArgs {
    pub fn licence(&self) -> Licence {
        Licence {
            call_sign: self.call_sign.clone(),
            call_sign_interval: self.call_sign_interval,
            duty_cycle: self.duty_cycle,
            longest_burst: self.max_burst,
        }
    }
}
