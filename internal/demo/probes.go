package demo

import (
	"context"
	"encoding/json"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/segmentio/kafka-go"

	"swapd/internal/ident"
	"swapd/internal/worker"
)

// The lines are in the range that the United Kingdom keeps for fiction, on the test network 001-01.
const (
	firstLine = ident.Number(447700900000)
	// The story follows the first line. The last ones are never simulated, and so are the user's to play with.
	simulatedLines = 100
	firstSIM       = ident.SIM(1_001010000000000)

	tick = 100 * time.Millisecond
	// swapEvery is how often, roughly, some other line changes phone.
	swapEvery = 8 * time.Second
)

// probes publish what a network's would.
type probes struct {
	broker, topic string
	writer        *kafka.Writer
	transport     *kafka.Transport

	mu     sync.Mutex
	phones [simulatedLines]ident.Device
}

func newProbes(broker, topic string) *probes {
	p := &probes{broker: broker, topic: topic, transport: &kafka.Transport{}}
	p.writer = &kafka.Writer{
		Addr: kafka.TCP(broker), Topic: topic, Transport: p.transport, Balancer: &kafka.Hash{},
		RequiredAcks: kafka.RequireAll, BatchTimeout: time.Millisecond, BatchSize: 5000,
	}
	for line := range p.phones {
		p.phones[line] = 35_000000_100000 + ident.Device(line)
	}
	return p
}

func (p *probes) close() {
	_ = p.writer.Close()
	p.transport.CloseIdleConnections()
}

// attach publishes a record of each line with the phone that it has now.
func (p *probes) attach(ctx context.Context, at time.Time, lines ...int) error {
	messages := make([]kafka.Message, len(lines))
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, line := range lines {
		number := firstLine + ident.Number(line)
		value, err := json.Marshal(ident.Attach{Number: number, Device: p.phones[line], SIM: firstSIM + ident.SIM(line), Time: ident.At(at)})
		if err != nil {
			return err
		}
		messages[i] = kafka.Message{Key: []byte(number.String()), Value: value}
	}
	return p.writer.WriteMessages(ctx, messages...)
}

// newPhone gives a line another phone, which shows at its next attach.
func (p *probes) newPhone(line int) ident.Device {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.phones[line] = 86_000000_000000 + ident.Device(rand.IntN(1e12))
	return p.phones[line]
}

// run keeps the other lines attaching. It leaves the story's line alone, or it would undo the user's swaps.
func (p *probes) run(ctx context.Context, rate float64) error {
	for owed := 0.0; worker.Sleep(ctx, tick); {
		var lines []int
		for owed += rate * tick.Seconds() * (0.5 + rand.Float64()); owed >= 1; owed-- {
			lines = append(lines, 1+rand.IntN(simulatedLines-1))
		}
		if len(lines) > 0 && rand.N(swapEvery) < tick {
			p.newPhone(lines[0])
		}
		if err := p.attach(ctx, time.Now(), lines...); err != nil {
			return err
		}
	}
	return nil
}
