//! `mynah inspect`

use std::path::PathBuf;

use serde_json::json;

use super::inspect_emission::EmissionCheck;
use crate::base::error::Result;
use crate::base::units::si;
use crate::cli::options::OfdmArgs;
use crate::cli::options::antennas::AntennaArgs;
use crate::cli::options::recording::{ReadingArgs, open_source};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::summary::{call_signs, merged, progress_line};
use crate::cli::ui::terminal::{Progress, printable, warn};
use crate::node::{Diagnoser, Evidence, Inspection, Run, inspect};
use crate::phy::{Monitor, Reception};
use crate::radio::{RadioConfig, StreamInfo};
use crate::report::{Plot, Series, Style};

/// The bursts that are printed, and those that `--json` lists.
const BURSTS_SHOWN: [usize; 2] = [5, 1000];

/// Show a recording's format, level, spectrum, bursts and emission, and say why frames in it do not arrive
#[derive(clap::Args)]
pub(crate) struct Args {
    /// Raw IQ, WAV, SigMF, or GNU Radio's file with headers; - is standard input
    recording: PathBuf,
    /// A model file that the sender may use (repeatable)
    #[arg(long, value_name = "FILE")]
    modem: Vec<String>,
    /// A code's file that the sender may use (repeatable)
    #[arg(long, value_name = "FILE")]
    code: Vec<String>,
    /// A spectrum mask: a CSV file of offset_hz and level_db [default: 802.11's, scaled to --rate]
    #[arg(long, value_name = "FILE")]
    mask: Option<PathBuf>,
    #[command(flatten)]
    antennas: AntennaArgs,
    #[command(flatten)]
    reading: ReadingArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

/// One bar for each two bins, from the lowest level to the highest but over at least 20 dB.
fn bars(spectrum: &[(f64, f64)]) -> String {
    let levels: Vec<f64> =
        spectrum.chunks(2).map(|two| two[0].1.max(two[two.len() - 1].1)).collect();
    let low = levels.iter().copied().fold(f64::MAX, f64::min);
    let span = levels.iter().copied().fold(low + 20.0, f64::max) - low;
    let bar = |db: &f64| "▁▂▃▄▅▆▇█".chars().nth((7.0 * (db - low) / span).round() as usize);
    levels.iter().filter_map(bar).collect()
}

fn describe(inspection: &Inspection, info: &StreamInfo, console: &Console) -> Result<()> {
    let (levels, rate) = (inspection.levels(), info.rate);
    let seconds = |samples: u64| samples as f64 / rate;
    if let Some(origin) = &info.origin {
        let guessed = if origin.is_guessed {
            ", guessed from its bytes; give --sample-format to receive it"
        } else {
            ""
        };
        let name = printable(&origin.path.to_string_lossy());
        console.say(format_args!(
            "Format    {name}: {}, {}{guessed}",
            origin.container, origin.format
        ))?;
    }
    console.say(format_args!(
        "Length    {} samples on {} antenna(s): {:.4} s at {}{}",
        levels.samples,
        info.antennas,
        seconds(levels.samples),
        si(rate, "S/s"),
        info.frequency.map_or(String::new(), |hz| format!(", centred on {}", si(hz, "Hz")))
    ))?;
    console.say(format_args!(
        "Level     mean {:.1}, peak {:.1}, floor {:.1} and DC {:.1} dBFS; {} samples at full scale, {} not numbers",
        levels.mean_dbfs, levels.peak_dbfs, levels.floor_dbfs, levels.dc_dbfs, levels.samples_at_full_scale, levels.samples_not_finite
    ))?;
    let edge = si(rate / 2.0, "Hz");
    console.say(format_args!("Spectrum  -{edge} {} {edge}", bars(&inspection.spectrum())))?;
    let bursts = inspection.bursts();
    console.say(format_args!(
        "Bursts    {} rise 6 dB or more over the floor, timed to {} samples",
        bursts.len(),
        inspection.cell_samples()
    ))?;
    for burst in bursts.iter().take(BURSTS_SHOWN[0]) {
        let [start, length] = [burst.start, burst.samples].map(|samples| 1e3 * seconds(samples));
        console.say(format_args!(
            "          at {start:.3} ms for {length:.3} ms, {:.1} dBFS",
            burst.level_dbfs
        ))?;
    }
    Ok(())
}

fn draw(inspection: &Inspection, monitor: &Monitor, rate: f64, console: &Console) {
    let plot = |title: &str, labels: [&str; 2], series| {
        console.plot(|| Plot::lines(title, labels, vec![series]))
    };
    let scaled = |points: Vec<(f64, f64)>, scale: f64| {
        Series::new("", points.into_iter().map(|(x, y)| (x * scale, y)).collect(), Style::Line)
    };
    plot(
        "Spectrum",
        ["MHz from the centre", "dBFS in each of 128 bins"],
        scaled(inspection.spectrum(), rate / 1e6),
    );
    plot("Level", ["ms", "dBFS"], scaled(inspection.outline(1000), 1e3 / rate));
    let symbols = monitor.view().symbols;
    if !symbols.is_empty() {
        plot("The first frame's symbols", ["I", "Q"], Series::scatter("", &symbols));
    }
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let numerology = args.ofdm.numerology()?;
    let reception = console.extend(
        Reception { numerology, ..Reception::default() },
        &args.modem,
        &args.code,
    )?;
    let stop = stop_on_signal()?;
    let config = RadioConfig {
        guesses_format: true,
        antennas: args.antennas.given()?,
        ..args.reading.config(&args.recording)
    };
    args.mask.iter().try_for_each(|path| console.will_read(path))?;
    let mut stream = open_source(config, Some(numerology), console, &stop)?;
    let check = EmissionCheck::attach(&mut stream, args.mask.as_deref())?;
    let info = stream.info.clone();
    info.misfit.iter().for_each(warn);
    let monitor = console.monitor();
    // The first view asks for a frame to be kept.
    monitor.view();
    let progress = Progress::new();
    let tick = || progress.show(|| progress_line(&monitor.statistics()));
    let inspection = inspect(stream, &reception, &monitor, &Run { stop: &stop, tick: &tick })?;
    drop(progress);

    describe(&inspection, &info, console)?;
    draw(&inspection, &monitor, info.rate, console);
    let emission =
        check.report(inspection.duty(monitor.statistics().headers_valid > 0), console)?;
    let evidence =
        Evidence { recording: info.origin.clone(), ..Evidence::gather(&monitor, info.health()) };
    let diagnosis = Diagnoser { numerology, rate: info.rate, decodes: true }
        .diagnose(&Evidence::default(), &evidence);
    let counts = &evidence.statistics;
    let quality = counts.quality();
    console.say(format_args!(
        "Frames    {} detected, {} headers valid, {} payloads valid{}",
        counts.frames_detected,
        counts.headers_valid,
        counts.frames_valid,
        quality.map_or(String::new(), |quality| format!(", at Es/N0 {:.1} dB", quality.snr_db))
    ))?;
    call_signs(counts, console)?;
    console.say(format_args!(
        "Diagnosis {}",
        diagnosis.as_ref().map_or("Every frame arrives.", |found| &found.message)
    ))?;
    let bursts = inspection.bursts();
    let own = json!({
        "container": info.origin.as_ref().map(|origin| origin.container),
        "sample_format": info.origin.as_ref().map(|origin| origin.format.to_string()),
        "flaws": info.origin.as_ref().map(|origin| origin.flaws.list()),
        "rate": info.rate,
        "frequency": info.frequency,
        "antennas": info.antennas,
        "spectrum": inspection.spectrum().iter().map(|(cycles, db)| [cycles * info.rate, *db]).collect::<Vec<_>>(),
        "burst_count": bursts.len(),
        "bursts": bursts[..bursts.len().min(BURSTS_SHOWN[1])],
        "frames_detected": counts.frames_detected,
        "headers_valid": counts.headers_valid,
        "frames_valid": counts.frames_valid,
        "snr_db": quality.map(|quality| quality.snr_db),
        "call_signs": counts.call_signs,
        "diagnosis": diagnosis,
    });
    console.json(&merged([json!(inspection.levels()), emission, own]))
}
