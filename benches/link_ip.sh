#!/bin/sh
# Runs ping and iperf3 between two network namespaces, over `link` on two virtual B210s in real time.
# It gives the round trip of an idle link, and then one TCP flow's throughput and the round trips under it.
# Needs root, iproute2, iputils-ping and iperf3:
#   sh benches/link_ip.sh target/release/mynah [RATE [SECONDS [FLAGS FOR link...]]]
set -eu
mynah=$(realpath "$1") rate=${2:-2M} seconds=${3:-20} folder=$(mktemp -d) name=mynah$$ started=
shift $(($# < 3 ? $# : 3))

finish() {
    for process in $started; do
        kill "$process" 2>/dev/null && wait "$process" || true
    done
    ip netns delete "$name-1"
    ip netns delete "$name-2"
    rm -r "$folder"
}
trap finish EXIT

# Reads one time in ms a line, and prints their median and 95th percentile after the label $1.
percentiles() {
    sort -n | awk -v label="$1" '{ time[NR] = $1 } END {
        printf "%s: median %.0f ms, 95%% under %.0f ms, of %d\n", label, time[int((NR + 1) / 2)], time[int(0.95 * NR + 0.5)], NR }'
}

# Pings $1 times, ten times a second.
round_trips() {
    ip netns exec "$name-1" ping -c "$1" -i 0.1 10.77.0.2 | sed -n 's/.*time=\([0-9.]*\).*/\1/p'
}

"$mynah" air --clock wall --socket "$folder/air" &
started=$!
sleep 0.5
for end in 1 2; do
    ip netns add "$name-$end"
    ip -n "$name-$end" tuntap add mynah0 mode tun
    ip -n "$name-$end" address add "10.77.0.$end/24" dev mynah0
    ip -n "$name-$end" link set mynah0 up txqueuelen 100
    ip netns exec "$name-$end" "$mynah" link --tun mynah0 --rate "$rate" --freq 2.45G \
        --radio "driver=mynah,air=$folder/air,node=$end" "$@" &
    started="$! $started"
done
ip netns exec "$name-2" iperf3 --server --one-off --bind 10.77.0.2 >/dev/null &
started="$! $started"
sleep 2

round_trips 30 | percentiles "Ping, idle"
ip netns exec "$name-1" iperf3 --client 10.77.0.2 --time "$seconds" --congestion "${CONGESTION:-cubic}" --json >"$folder/tcp" &
flow=$!
sleep 2
round_trips $((10 * (seconds - 3))) | percentiles "Ping, under one TCP flow"
wait $flow
awk '/"rtt":/ { print $2 / 1000 }' "$folder/tcp" | percentiles "The flow's own round trip"
awk '/"sum_received"/ { found = 1 } found && /"bits_per_second"/ { printf "TCP: %.2f Mbit/s\n", $2 / 1e6; exit }' "$folder/tcp"
