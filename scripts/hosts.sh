# Sourced by scripts that need several hosts. `make_hosts COUNT [MILLISECONDS]` makes that many network namespaces on
# one bridge, with that round trip between any two, and moves to a scratch folder. `on_hosts SECONDS COMMAND...` then runs
# one rank on each. This needs Linux, iproute2 and root, and a delay vde-switch and vde-wirefilter; else it exits with 77.

prefix=randproj$$
hub=$prefix-hub

remove_hosts() {
    for space in "$hub" $(seq -f "$prefix-%g" "$hosts"); do
        ip netns pids "$space" 2>/dev/null | xargs -r kill -KILL 2>/dev/null || true
        ip netns delete "$space" 2>/dev/null || true
    done
    rm -rf "$work"
}

# Leads a host's link through a filter that delays both directions. Not every kernel has netem.
delay_link() {
    local host=$1 milliseconds=$2
    ip -n "$hub" link add "near$host" type bridge
    ip -n "$hub" link set "near$host" up
    ip -n "$hub" tuntap add "in$host" mode tap
    ip -n "$hub" tuntap add "out$host" mode tap
    ip -n "$hub" link set "port$host" master "near$host"
    ip -n "$hub" link set "in$host" master "near$host" up
    ip -n "$hub" link set "out$host" master switch up
    {
        ip netns exec "$hub" vde_switch --daemon --hub --tap "in$host" --sock "$work/vde$host"
        ip netns exec "$hub" setsid -f sh -c "sleep infinity | wirefilter -v $work/vde$host:tap://out$host -d $milliseconds"
    } </dev/null >"$work/vde$host.log" 2>&1
}

make_hosts() {
    local round_trip=${2:-0} host space
    hosts=$1
    [ "$round_trip" = 0 ] || hash vde_switch wirefilter 2>/dev/null || not_run "delays need vde-switch and vde-wirefilter"
    ip netns add "$hub" 2>/dev/null || not_run "making network namespaces needs iproute2 and root"
    work=$(mktemp -d)
    trap remove_hosts EXIT
    cd "$work"

    # The bridge and mpiexec live in a namespace too, so nothing touches this machine's own network.
    ip -n "$hub" link set lo up
    ip -n "$hub" link add switch type bridge
    ip -n "$hub" address add 192.0.2.254/24 dev switch
    ip -n "$hub" link set switch up
    for host in $(seq "$hosts"); do
        space=$prefix-$host
        ip netns add "$space"
        ip -n "$hub" link add "port$host" type veth peer name wire netns "$space"
        ip -n "$hub" link set "port$host" master switch up
        ip -n "$space" address add "192.0.2.$host/24" dev wire
        ip -n "$space" link set wire up
        ip -n "$space" link set lo up
        # A round trip passes two links, twice each.
        [ "$round_trip" = 0 ] || delay_link "$host" $((round_trip / 4))
        echo "192.0.2.$host:1" >>hostfile
    done

    # Takes the place of ssh: skips its options, then runs the command on the named "host".
    cat >enter <<SCRIPT
#!/bin/sh
while [ "\${1#-}" != "\$1" ]; do shift; done
host=\${1##*.}
shift
exec ip netns exec $prefix-\$host unshare --uts sh -c "hostname host\$host; exec \$*"
SCRIPT
    chmod +x enter
}

on_hosts() {
    UCX_TLS=tcp,self UCX_NET_DEVICES=wire FI_PROVIDER=tcp FI_TCP_IFACE=wire \
        timeout -k 5 "$1" ip netns exec "$hub" \
        mpiexec -f hostfile -launcher ssh -launcher-exec "$work/enter" -iface switch -n "$hosts" "${@:2}"
}
