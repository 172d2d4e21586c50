//! `link --tun`, each end in a network namespace of its own that goes when its process does.
//!
//! These tests need root, /dev/net/tun, `ip` and `ping`. Run them with `make tun-tests`.

use std::process::{Command, Stdio};

use crate::support::{Outcome, number};
use crate::virtual_air::{Air, Process};

/// Runs the shell line `prepare` in a new namespace, and then `link` there with no privileges.
fn start(air: &Air, node: u8, prepare: &str) -> Process {
    let script = format!(
        "{prepare} && exec setpriv --bounding-set=-all --inh-caps=-all \"$0\" link --tun mynah0 \
         --rate 1M --freq 2.45G --radio driver=mynah,air=air,node={node} --json"
    );
    let mut command = Command::new("unshare");
    command.args(["--net", "sh", "-c", &script, env!("CARGO_BIN_EXE_mynah")]);
    command.current_dir(air.folder.path(""));
    Process::start(command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()))
}

#[test]
#[ignore = "needs root"]
fn pings_cross_both_ways_between_interfaces_that_were_made_beforehand() {
    let air = Air::new("--wait-for 2");
    let ends = [1, 2].map(|node| {
        let prepare = format!(
            "ip tuntap add mynah0 mode tun user 0 && ip address add 10.77.0.{node}/24 dev mynah0 \
             && ip link set mynah0 up"
        );
        start(&air, node, &prepare)
    });
    let ends = ends.map(|end| end.once_it_says("link is up"));
    for (end, other) in ends.iter().zip([2, 1]) {
        // Each ping is longer than the MTU, so it goes in fragments.
        let line = format!(
            "--target {} --net ping -c 5 -i 0.2 -s 2000 -w 60 10.77.0.{other}",
            end.child.id()
        );
        Outcome::from(Command::new("nsenter").args(line.split(' ')).output().unwrap()).exits(0);
    }
    for end in ends {
        let result = end.signal("INT").finish().exits(0).json();
        for key in ["bytes_sent", "bytes_delivered"] {
            assert!(number(&result[key]) > 20_000.0, "{result}");
        }
    }
}

#[test]
#[ignore = "needs root"]
fn without_privileges_a_missing_interface_is_a_clear_error() {
    start(&Air::new(""), 1, "true")
        .finish()
        .exits(1)
        .says("cannot open the TUN interface mynah0")
        .says("sudo ip tuntap add mynah0");
}
