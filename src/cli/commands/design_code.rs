//! `mynah design-code`

use std::path::PathBuf;

use serde_json::json;

use crate::base::error::{Error, Result, within};
use crate::base::files::AtomicFile;
use crate::base::math::to_db;
use crate::base::units::{count, fraction};
use crate::cli::options::{OfdmArgs, symbol_channel};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{Progress, printable, warn};
use crate::fec::design::{Shape, construct, match_degrees};
use crate::modem::information::shannon_snr_db;
use crate::node::read_decoded_frames;
use crate::phy::Reception;
use crate::sim::exit::{SYMBOLS, degraded, demapper_curves, simulated};

/// The SNR is searched so far above Shannon's limit, in dB.
const SEARCH_DB: f64 = 12.0;

/// Design an LDPC code for a modem's demapper, on a simulated channel or from a recording
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The alist file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The modem. With --recording, its frames name it, and only a model file need be given
    #[arg(long, required_unless_present = "recording")]
    modem: Option<String>,
    /// awgn or rayleigh, known perfectly
    #[arg(long, default_value = "awgn")]
    channel: String,
    /// Measure the demapper on this recording's good frames, adding noise to lower their SNR
    #[arg(long, value_name = "FILE", conflicts_with = "channel")]
    recording: Option<PathBuf>,
    /// The alist file that the recording's sender used, if any
    #[arg(long, value_name = "FILE", requires = "recording")]
    code: Option<String>,
    /// Design for a receiver that does not iterate with its demapper
    #[arg(long)]
    no_idd: bool,
    /// Bits in a codeword
    #[arg(long, default_value = "1944", value_name = "N", value_parser = count::<usize>)]
    length: usize,
    /// Information bits for each
    #[arg(long, default_value = "1/2", value_name = "R", value_parser = fraction)]
    code_rate: f64,
    /// The size of the circulants; 1 for no structure. The fast decoder is fastest from 24 to 96
    /// [default: the largest up to 32 that fits]
    #[arg(long, value_name = "Z", value_parser = count::<usize>)]
    lift: Option<usize>,
    /// The most checks on one bit
    #[arg(long, default_value = "12", value_name = "N", value_parser = count::<usize>)]
    max_degree: usize,
    /// The bits in each check [default: whichever gives the lowest threshold]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    check_degree: Option<usize>,
    /// The same seed gives the same code
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

fn shape(args: &Args) -> Result<Shape> {
    let length = within("length", args.length, 96, 20_000)?;
    let max_degree = within("max-degree", args.max_degree, 3, 20)?;
    let checks =
        (length as f64 * (1.0 - within("code-rate", args.code_rate, 0.2, 0.9)?)).round() as usize;
    let fits = |lift: &usize| {
        *lift > 0
            && length.is_multiple_of(*lift)
            && checks.is_multiple_of(*lift)
            && checks / lift >= max_degree.min(4)
    };
    let lift =
        args.lift.or((1..=32).rfind(|lift| fits(lift) && checks / lift >= max_degree)).unwrap_or(1);
    if !fits(&lift) {
        return Err(Error::setting(
            "lift",
            lift,
            format!(
                "it must divide both {length} bits and {checks} checks, and leave at least 4 rows"
            ),
        ));
    }
    if args.lift.is_none() && lift < 12 {
        warn(format!(
            "{length} bits and {checks} checks allow circulants of only {lift}, so design and decoding will be slow; it helps if both are multiples of 24"
        ));
    }
    Ok(Shape { columns: length / lift, rows: checks / lift, lift, max_degree })
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let shape = shape(&args)?;
    let channel = symbol_channel(&args.channel)?;
    let stop = stop_on_signal()?;
    let rate = 1.0 - shape.rows as f64 / shape.columns as f64;
    let degrees = match args.check_degree {
        Some(degree) => within("check-degree", degree, 3, 100)?..=degree,
        None => ((2.3 / (1.0 - rate)) as usize).max(3)..=(4.6 / (1.0 - rate)) as usize,
    };
    args.recording.iter().try_for_each(|path| console.will_read(path))?;
    console.will_write(&args.out)?;
    let file = AtomicFile::create(&args.out)?;
    let modems: Vec<_> =
        args.modem.iter().map(|name| console.modem(name)).collect::<Result<_>>()?;
    let (modem, recorded) = match &args.recording {
        None => (modems[0].clone(), None),
        Some(path) => {
            let codes = args.code.iter().map(|name| console.code(name)).collect::<Result<_>>()?;
            let reception = Reception {
                numerology: args.ofdm.numerology()?,
                modems,
                codes,
                ..Reception::default()
            };
            let (modem, [data, _]) = read_decoded_frames(path, &reception, SYMBOLS, &stop)?;
            (modem, Some((data.snr_db(), data)))
        }
    };

    let modem = modem.single("code design")?;
    let progress = Progress::new();
    let efficiency = modem.bits() as f64 * rate;
    let demapper_at = |snr_db: f64| {
        progress.show(|| format!("trying {snr_db:.2} dB"));
        let data = match &recorded {
            Some((own_db, data)) => degraded(data, own_db - snr_db, args.seed),
            None => simulated(&modem, channel, snr_db, args.seed),
        };
        (!stop.requested()).then(|| demapper_curves(&modem, &data, !args.no_idd, args.seed))
    };
    let low = shannon_snr_db(efficiency) - 1.0;
    let high = recorded.as_ref().map_or(low + SEARCH_DB, |(own_db, _)| *own_db);
    let ensemble = match_degrees(demapper_at, (low, high), shape, degrees);
    stop.unless_interrupted()?;
    let ensemble = ensemble.ok_or_else(|| {
        Error::Run(format!("no code of rate {rate:.3} decodes up to {high:.1} dB; lower --code-rate, leave out --check-degree, or record at a higher SNR"))
    })?;
    let alist = construct(&ensemble, shape, args.seed, &|done| {
        progress.show(|| format!("growing a graph: {:.0}%", 100.0 * done));
        !stop.requested()
    });
    drop(progress);
    let Some(alist) = alist else { return stop.outcome() };

    let source = args.recording.as_ref().map_or(format!("--channel {}", args.channel), |path| {
        let code: String = args.code.iter().map(|code| format!(" --code {code}")).collect();
        format!("--recording {}{code} {}", path.display(), args.ofdm.flags())
    });
    let command = format!(
        "mynah design-code --modem {} {source}{} --length {} --code-rate {rate} --lift {} --max-degree {} --check-degree {} --seed {}",
        modem.name(),
        if args.no_idd { " --no-idd" } else { "" },
        args.length,
        shape.lift,
        shape.max_degree,
        ensemble.check_degree,
        args.seed
    );
    // After the matrix, where other tools' readers have stopped.
    file.finish(format!("{alist}# {}\n", printable(&command)).as_bytes())?;

    let snr_db = ensemble.threshold_db;
    let ebn0_db = ensemble.threshold_db - to_db(efficiency);
    let shares: Vec<_> = ensemble
        .variables
        .0
        .iter()
        .map(|(degree, share)| format!("{share:.3} on degree {degree}"))
        .collect();
    console.say(format_args!(
        "Threshold Es/N0 {snr_db:.2} dB, Eb/N0 {ebn0_db:.2} dB, with checks of degree {}.\nEdges: {}.\nWrote {}.",
        ensemble.check_degree, shares.join(", "), args.out.display()
    ))?;
    console.json(&json!({
        "threshold_snr_db": snr_db, "threshold_ebn0_db": ebn0_db, "check_degree": ensemble.check_degree, "lambda": ensemble.variables.0, "lift": shape.lift,
    }))
}
