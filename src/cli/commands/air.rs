//! `mynah air`

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;

use crate::base::error::{Result, within};
use crate::base::units::{count, number};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{note, warn};
use crate::radio::emulator::{self, EmulatorConfig, FaultConfig, NodeConfig, PathConfig, module};

/// Run the medium that virtual radios share, until Ctrl-C
///
/// Other commands then take `--radio driver=mynah,node=NAME[,kind=KIND]`. The kinds are b210, hackrf, x310, pluto,
/// bladerf, lime, rtlsdr and airspy.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// lock-step: time waits for every node, so runs repeat on a busy machine; wall: it does not
    #[arg(long, default_value = "lock-step", ignore_case = true)]
    clock: Clock,
    /// name=NAME[,kind=KIND][,ppm=X][,linewidth=HZ][,turnaround=S][,channel=NAME|FILE][,play=FILE]
    /// (repeatable).
    /// A node need not be declared
    #[arg(long, value_name = "KEYS")]
    node: Vec<NodeConfig>,
    /// a=NAME,b=NAME,loss=DB|none[,delay=S] (repeatable)
    #[arg(long, value_name = "KEYS")]
    path: Vec<PathConfig>,
    /// The loss between nodes that have no --path
    #[arg(long, default_value = "30", value_name = "DB", value_parser = number)]
    loss: f64,
    /// The loss from a node's transmitter to its own receiver
    #[arg(long, default_value = "30", value_name = "DB", value_parser = number)]
    leakage_loss: f64,
    /// node=NAME,kind=overflow|underflow|stall|wedge|stale|unplug|busy|outage|drop,at=S after it is first
    /// opened; the last three take for=S (repeatable)
    #[arg(long, value_name = "KEYS")]
    fault: Vec<FaultConfig>,
    /// The USB memory that the B210s share, as 16 on one Linux host [default: no limit]
    #[arg(long, value_name = "MB", value_parser = number)]
    usb_memory: Option<f64>,
    /// Hold the lock-step clock until N radios have been opened
    #[arg(long, default_value = "0", value_name = "N", value_parser = count::<usize>)]
    wait_for: usize,
    /// The Unix socket; radios name it with air=PATH [default: $MYNAH_AIR, else .mynah-air in
    /// $XDG_RUNTIME_DIR or $HOME]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// For noise, and the oscillators of nodes without a ppm
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    /// Only write the SoapySDR module into a folder, for other programs' SOAPY_SDR_PLUGIN_PATH
    #[arg(long, value_name = "FOLDER")]
    export_module: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Clock {
    LockStep,
    Wall,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    if let Some(folder) = &args.export_module {
        let path = module::export(folder)?;
        console.say(format_args!("Wrote {}", path.display()))?;
        return console.json(&json!({ "module": path.display().to_string() }));
    }
    let config = EmulatorConfig {
        lock_step: args.clock == Clock::LockStep,
        wait_for: args.wait_for,
        loss_db: within("loss", args.loss, 0.0, 300.0)?,
        leakage_loss_db: within("leakage-loss", args.leakage_loss, 0.0, 300.0)?,
        nodes: args.node,
        paths: args.path,
        faults: args.fault,
        usb_memory: args.usb_memory.map(|megabytes| megabytes * f64::from(1 << 20)),
        seed: args.seed,
    };
    let socket = module::socket(args.socket.as_deref());
    let ready = || {
        note(format_args!("The air is ready at {}", socket.display()));
        if args.clock == Clock::LockStep && args.wait_for > 1 {
            note(format_args!("Its clock starts once {} radios have been opened", args.wait_for));
        }
    };
    let served = emulator::serve(config, &socket, ready, &stop_on_signal()?)?;
    for node in &served.left_transmitting {
        warn(format_args!("the HackRF '{node}' was left transmitting"));
    }
    console.say(format_args!("{:.3} s passed on the air", served.seconds))?;
    console.json(&served)
}
