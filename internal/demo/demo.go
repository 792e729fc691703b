// Package demo runs swapd with all that it needs around it: a broker that speaks Kafka's protocol,
// simulated probes, and a sink that prints what it gets. It listens on loopback only, and none of it is
// for real data.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"golang.org/x/sync/errgroup"

	"swapd/internal/node"
	"swapd/internal/worker"
)

// Config is the demo's own flags.
type Config struct {
	KafkaListen string  `group:"Demo" default:"127.0.0.1:9092" help:"Address of the embedded broker."`
	Rate        float64 `group:"Demo" default:"20" help:"Records a second from the simulated probes. 0 is none."`
}

const maxRate = 100_000

// Check returns an error for flags that the demo cannot run with.
func (c Config) Check(server *node.Config) error {
	if !(c.Rate >= 0 && c.Rate <= maxRate) {
		return errors.New("--rate must be from 0 to 100000")
	}
	if len(server.Brokers) > 0 || server.Issuer != "" {
		return errors.New("the demo brings its own broker and issuer: use swapd serve with --brokers or --issuer")
	}
	for flag, address := range map[string]string{"--listen": server.Listen, "--admin-listen": server.AdminListen, "--kafka-listen": c.KafkaListen} {
		if host, _, _ := net.SplitHostPort(address); host != "localhost" && !net.ParseIP(host).IsLoopback() {
			return fmt.Errorf("the demo listens on loopback only: give %s an address such as 127.0.0.1:9000", flag)
		}
	}
	return nil
}

// demo is one run.
type demo struct {
	node    *node.Node
	probes  *probes
	data    string
	sinkURL string

	printing     sync.Mutex
	out          io.Writer
	eventArrived worker.Signal
}

// Run runs the demo until ctx ends. With no data folder it uses a temporary one.
func Run(ctx context.Context, config Config, server *node.Config, out io.Writer, log *slog.Logger) (err error) {
	if server.Data == "" {
		if server.Data, err = os.MkdirTemp("", "swapd-demo-"); err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(server.Data) }()
	}
	broker, err := startBroker(config.KafkaListen, server.Topic)
	if err != nil {
		return err
	}
	defer broker.Close()
	sink, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer func() { _ = sink.Close() }()

	server.Brokers = broker.ListenAddrs()
	server.SinkAllowHTTP = true
	server.IsDemo = true
	server.SinkAllow = append(server.SinkAllow, node.Network{Prefix: netip.MustParsePrefix("127.0.0.0/8")}, node.Network{Prefix: netip.MustParsePrefix("::1/128")})
	n, err := node.Open(ctx, server, log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, n.Close()) }()

	topic, _, _ := strings.Cut(server.Topic[0], "=")
	d := &demo{node: n, probes: newProbes(server.Brokers[0], topic), data: server.Data, sinkURL: "http://" + sink.Addr().String() + "/events", out: out, eventArrived: worker.NewSignal()}
	defer d.probes.close()
	n.Console.SwapPhone = d.swapPhone
	work, running := errgroup.WithContext(ctx)
	work.Go(func() error { return n.Run(running) })
	work.Go(func() error { return node.Serve(running, sink, d, log) })
	work.Go(func() error {
		for worker.Sleep(running, 10*time.Second) {
			broker.ApplyRetention()
		}
		return nil
	})
	work.Go(func() error {
		if err := d.play(running, config.Rate); running.Err() == nil {
			return err
		}
		return nil
	})
	return work.Wait()
}

func startBroker(address string, topics []string) (*kfake.Cluster, error) {
	listener, err := node.Listen("--kafka-listen", address)
	if err != nil {
		return nil, err
	}
	broker, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.AllowAutoTopicCreation(), kfake.DefaultNumPartitions(3),
		kfake.ListenFn(func(_, _ string) (net.Listener, error) { return listener, nil }))
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	for _, spec := range topics {
		name, _, _ := strings.Cut(spec, "=")
		// The broker holds its records in memory, so it must forget them.
		if err := broker.CreateTopic(name, 3, map[string]string{"retention.bytes": "268435456"}); err != nil {
			broker.Close()
			return nil, err
		}
	}
	return broker, nil
}

// say prints a step of the story.
func (d *demo) say(who, what string) {
	d.print(fmt.Sprintf("%s  %-6s  %s\n", time.Now().Format(time.TimeOnly), who, what))
}

func (d *demo) print(text string) {
	d.printing.Lock()
	defer d.printing.Unlock()
	_, _ = io.WriteString(d.out, text)
}
