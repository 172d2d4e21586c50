//! `mynah design-code`

use std::path::PathBuf;

use serde_json::json;

use super::design_protograph;
use crate::base::error::{Error, Result};
use crate::base::files::AtomicFile;
use crate::base::math::to_db;
use crate::base::units::{count, fraction};
use crate::cli::options::recording::ReadingArgs;
use crate::cli::options::{OfdmArgs, VersionArgs, efficiency, symbol_channel};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{Progress, printable, warn};
use crate::fec::design::{Shape, construct};
use crate::node::read_decoded_frames;
use crate::phy::codeword::CodeDesign;
use crate::phy::{Reception, shaped_modem};
use crate::sim::design::{DesignConfig, SymbolSource};
use crate::sim::exit::SYMBOLS;

const NOT_FOR_EFFICIENCY: [&str; 7] =
    ["channel", "recording", "no_idd", "length", "code_rate", "lift", "check_degree"];

/// Design an LDPC code for a modem's demapper, on a simulated channel or from a recording
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The alist file to write, or with --efficiency the .proto file
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Design a protograph for version 2 or 3 frames of this efficiency, which serves every frame length
    #[arg(long, value_name = "B", value_parser = efficiency, conflicts_with_all = NOT_FOR_EFFICIENCY)]
    efficiency: Option<f64>,
    #[command(flatten)]
    version: VersionArgs,
    /// With --efficiency: steps of the search [default: 20k]
    #[arg(long, value_name = "N", value_parser = count::<usize>, requires = "efficiency")]
    steps: Option<usize>,
    /// The modem. With --recording, it is needed only if the sender used a model file
    #[arg(long, required_unless_present_any = ["recording", "efficiency"])]
    modem: Option<String>,
    /// awgn or rayleigh. The receiver knows the channel perfectly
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
    /// Information bits for each coded bit
    #[arg(long, default_value = "1/2", value_name = "R", value_parser = fraction)]
    code_rate: f64,
    /// The size of the circulants; 1 for no structure. The fast decoder is fastest from 24 to 96
    /// [default: the largest up to 32 that fits]
    #[arg(long, value_name = "Z", value_parser = count::<usize>)]
    lift: Option<usize>,
    /// The most checks on one bit [default: 12, and more at an --efficiency under 0.75]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    max_degree: Option<usize>,
    /// The bits in each check [default: whichever gives the lowest threshold]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    check_degree: Option<usize>,
    /// The same seed gives the same code
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    ofdm: OfdmArgs,
    #[command(flatten)]
    reading: ReadingArgs,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    if let Some(efficiency) = args.version.optional_step(args.efficiency)? {
        let modem = args.modem.map(|name| console.modem(&name)).transpose()?;
        args.ofdm.numerology()?;
        let mut design = CodeDesign::new(efficiency, shaped_modem(efficiency, modem)?);
        design.max_degree = args.max_degree.unwrap_or(design.max_degree);
        design.steps = args.steps.unwrap_or(design.steps);
        design.seed = args.seed;
        return design_protograph::run(&design, &args.out, console);
    }
    let shape = Shape::new(args.length, args.code_rate, args.lift, args.max_degree.unwrap_or(12))?;
    if args.lift.is_none() && shape.lift < 12 {
        warn(format!(
            "{} bits and {} checks allow circulants of only {}, so design and decoding will be slow; it helps if both are multiples of 24",
            args.length,
            shape.rows * shape.lift,
            shape.lift
        ));
    }
    let channel = symbol_channel(&args.channel)?;
    let stop = stop_on_signal()?;
    let check_degrees = shape.check_degrees(args.check_degree)?;
    args.recording.iter().try_for_each(|path| console.will_read(path))?;
    console.will_write(&args.out)?;
    let file = AtomicFile::create(&args.out)?;
    let modems: Vec<_> =
        args.modem.iter().map(|name| console.modem(name)).collect::<Result<_>>()?;
    let (modem, source) = match &args.recording {
        None => (modems[0].clone(), SymbolSource::Simulated(channel)),
        Some(path) => {
            let codes = args.code.iter().map(|name| console.code(name)).collect::<Result<_>>()?;
            let reception = Reception {
                numerology: args.ofdm.numerology()?,
                modems,
                codes,
                ..Reception::default()
            };
            let (modem, [data, _]) = read_decoded_frames(
                args.reading.open(path, reception.numerology, console, &stop)?,
                &reception,
                SYMBOLS,
                &stop,
            )?;
            (modem, SymbolSource::Recorded(data))
        }
    };

    if let Some((efficiency, _)) = modem.shaping() {
        let remedy =
            format!("it is shaped; design its code with {}, on no --recording", efficiency.flags());
        return Err(Error::setting("modem", modem.name(), remedy));
    }
    let modem = modem.single("code design")?;
    let design = DesignConfig {
        modem: &modem,
        source,
        shape,
        check_degrees,
        iterative: !args.no_idd,
        seed: args.seed,
    };
    let progress = Progress::new();
    let ensemble = design.best_ensemble(|snr_db| {
        progress.show(|| format!("trying {snr_db:.2} dB"));
        !stop.requested()
    });
    stop.unless_interrupted()?;
    let ensemble = ensemble?;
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
    let rate = shape.rate();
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
    // The comment goes after the matrix, because other tools stop reading there.
    file.finish(format!("{alist}# {}\n", printable(&command)).as_bytes())?;

    let snr_db = ensemble.threshold_db;
    let ebn0_db = ensemble.threshold_db - to_db(design.efficiency());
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
