package node

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"
)

type job func(context.Context) error

// runInLayers runs all jobs until ctx ends or one fails, and then stops the layers from the last to the first.
func runInLayers(ctx context.Context, layers ...[]job) error {
	ctx, fail := context.WithCancel(ctx)
	defer fail()
	var stops []func() error
	for _, layer := range layers {
		var group errgroup.Group
		running, cancel := context.WithCancel(context.WithoutCancel(ctx))
		for _, run := range layer {
			group.Go(func() error {
				err := run(running)
				if err != nil {
					fail()
				}
				return err
			})
		}
		stops = append(stops, func() error {
			cancel()
			return group.Wait()
		})
	}
	<-ctx.Done()
	var err error
	for _, stop := range slices.Backward(stops) {
		err = errors.Join(err, stop())
	}
	return err
}
