package main

import (
	"context"
	"errors"
	"io"
	stdlog "log"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"swapd/internal/demo"
	"swapd/internal/node"
)

// stopLimit bounds a stop whatever hangs. All that was acknowledged is on disk by then anyway.
const stopLimit = 9 * time.Second

type serveCommand struct {
	Config node.Config `embed:""`
}

func (serveCommand) Help() string {
	return `Examples:

	swapd serve --brokers kafka1:9092,kafka2:9092 --topic network.attach --number-prefix +4477
	swapd serve --listen :443 --tls-cert cert.pem --tls-key key.pem --public-url https://swap.example.com`
}

func (c *serveCommand) Run(s *session, line *kong.Context) error {
	for _, flag := range []string{"topic", "kafka-tls", "kafka-ca", "kafka-cert", "kafka-sasl", "kafka-user", "kafka-token-url", "kafka-token-file"} {
		if flagIsSet(line, flag) && len(c.Config.Brokers) == 0 {
			return usageError{errors.New("--" + flag + " needs --brokers")}
		}
	}
	if err := c.Config.Check(); err != nil {
		return usageError{err}
	}
	log := s.logger(c.Config.LogLevel)
	defer boundStop(s.ctx, log)()
	n, err := node.Open(s.ctx, &c.Config, log)
	if err != nil {
		return err
	}
	return errors.Join(n.Run(s.ctx), n.Close())
}

type demoCommand struct {
	Demo   demo.Config `embed:""`
	Config node.Config `embed:""`
}

func (demoCommand) Help() string {
	return `It keeps its data in a temporary folder, unless --data is given. Examples:

	swapd demo
	swapd demo --rate 0 --data ./playground`
}

func (c *demoCommand) Run(s *session, line *kong.Context) error {
	if !flagIsSet(line, "data") {
		c.Config.Data = ""
	}
	if !flagIsSet(line, "log-level") {
		c.Config.LogLevel = "warn" // The story is told on standard output.
	}
	withBroker := c.Config
	withBroker.Brokers = []string{c.Demo.KafkaListen}
	if err := errors.Join(c.Demo.Check(&c.Config), withBroker.Check()); err != nil {
		return usageError{err}
	}
	log := s.logger(c.Config.LogLevel)
	defer boundStop(s.ctx, log)()
	return demo.Run(s.ctx, c.Demo, &c.Config, s.out, log)
}

// flagIsSet reports whether a flag was set, on the command line or in the environment.
func flagIsSet(line *kong.Context, name string) bool {
	return os.Getenv("SWAPD_"+strings.ToUpper(strings.ReplaceAll(name, "-", "_"))) != "" ||
		slices.ContainsFunc(line.Path, func(p *kong.Path) bool { return p.Flag != nil && p.Flag.Name == name })
}

func (s *session) logger(levelName string) *slog.Logger {
	// net/http logs the bytes of an unsolicited reply there, and a sink's may hold a phone number.
	stdlog.SetOutput(io.Discard)
	var level slog.Level
	_ = level.UnmarshalText([]byte(levelName)) // The flag allows only names that it knows.
	options := &slog.HandlerOptions{Level: level}
	if isTerminal(s.err) {
		return slog.New(slog.NewTextHandler(s.err, options))
	}
	return slog.New(slog.NewJSONHandler(s.err, options))
}

func boundStop(ctx context.Context, log *slog.Logger) (cancel func() bool) {
	return context.AfterFunc(ctx, func() {
		log.Info("stopping")
		time.AfterFunc(stopLimit, func() {
			log.Error("a part did not stop in time; exiting without it")
			os.Exit(exitFailure)
		})
	})
}
