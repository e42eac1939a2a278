"""A log as a list of messages, which a test can change and write again."""

from mcap.writer import CompressionType, Writer

from offboard.log import format as wire
from offboard.log.reader import LogReader


class EditedLog:
    def __init__(self, header, records=()):
        self.header, self.records = dict(header), list(records)

    @staticmethod
    def read(path):
        log = LogReader(path)
        known = (entry for entry in log.entries() if entry.topic in wire.MESSAGE_OF)
        return EditedLog(log.header, [(entry.topic, log.parse(entry)) for entry in known])

    def messages(self, topic):
        return [message for its_topic, message in self.records if its_topic == topic]

    def place_of(self, message):
        return next(place for place, (_, other) in enumerate(self.records) if other is message)

    def add(self, topic, **fields):
        self.records.append((topic, wire.MESSAGE_OF[topic](**fields)))

    def write(self, path):
        with path.open("wb") as stream:
            writer = Writer(stream, chunk_size=2**15, compression=CompressionType.NONE)
            writer.start()
            writer.add_metadata(wire.HEADER, self.header)
            channels = {topic: writer.register_channel(topic, "protobuf", 0) for topic in wire.MESSAGE_OF}
            time_ns = 0
            for topic, message in self.records:
                if topic == wire.STEP:
                    time_ns = round(message.now_s * 1e9)
                writer.add_message(channels[topic], time_ns, message.SerializeToString(), time_ns)
            writer.finish()
        return path
