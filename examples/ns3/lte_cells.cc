// Small cells on ns-3's LTE stack, with a probe where the macro would be. Driven over standard input by simulator.py.
// It links against ns-3, which is GPL-2.0, so it is a program of its own and shares no code with densecell.
//
// First the world, as numbers:
//   CELLS USERS SEED
//   0 for queues that are always full, or 1 for users that download files and hand over
//   for each cell: 0 to take its mask from commands, or 1 to 3 for that third of the band under ns-3's hard reuse
//   for each user: its cell
//   for each cell: the loss in dB to each user, and then to the probe
// Then commands:
//   power CELL DBM       the carrier's power when it sends on all its resource blocks
//   mask CELL BITS       1 for each resource block group that the scheduler may use
//   file USER MS BYTES   the user asks for a file, that long from now
//   run MS               answers with a line of JSON: what happened meanwhile

#include <ns3/core-module.h>
#include <ns3/lte-module.h>
#include <ns3/mobility-module.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/spectrum-channel.h>

#include <iostream>
#include <optional>
#include <sstream>

#include "downloads.h"

using namespace ns3;

constexpr int BLOCKS = 25, BLOCKS_PER_GROUP = 2, GROUPS = BLOCKS / BLOCKS_PER_GROUP;  // the 25th is never scheduled
constexpr double BLOCK_HZ = 180e3;

// Keeps ns-3's own scheduler off some groups. Control channels take no notice of it.
class Mask : public LteFrNoOpAlgorithm {
 public:
  static TypeId GetTypeId() {
    static TypeId id = TypeId("Mask").SetParent<LteFrNoOpAlgorithm>().AddConstructor<Mask>();
    return id;
  }

  std::vector<bool> blocked = std::vector<bool>(GROUPS, false);

 protected:
  std::vector<bool> DoGetAvailableDlRbg() override { return blocked; }  // despite the name, true means taken
};
NS_OBJECT_ENSURE_REGISTERED(Mask);

// A receiver on the downlink channel. It holds the peak of each group at any instant, so a subframe's control symbols
// count in full, and not averaged with its data.
class Probe : public SpectrumPhy {
 public:
  explicit Probe(Ptr<const SpectrumModel> band) : band(band) {}

  void StartRx(Ptr<SpectrumSignalParameters> signal) override {
    onAir.remove_if([](const auto& earlier) { return earlier.first <= Simulator::Now(); });
    onAir.emplace_back(Simulator::Now() + signal->duration, signal->psd);
    std::vector<double> heardMw(GROUPS);
    for (const auto& [end, wattsPerHz] : onAir)
      for (int block = 0; block < GROUPS * BLOCKS_PER_GROUP; block++)
        heardMw[block / BLOCKS_PER_GROUP] += (*wattsPerHz)[block] * BLOCK_HZ * 1e3;
    for (int group = 0; group < GROUPS; group++) peakMw[group] = std::max(peakMw[group], heardMw[group]);
  }

  std::vector<double> TakePeakMw() { return std::exchange(peakMw, std::vector<double>(GROUPS)); }

  Ptr<MobilityModel> GetMobility() const override { return place; }
  Ptr<const SpectrumModel> GetRxSpectrumModel() const override { return band; }
  Ptr<NetDevice> GetDevice() const override { return nullptr; }
  Ptr<Object> GetAntenna() const override { return nullptr; }
  void SetMobility(Ptr<MobilityModel>) override {}
  void SetDevice(Ptr<NetDevice>) override {}
  void SetChannel(Ptr<SpectrumChannel>) override {}

 private:
  Ptr<const SpectrumModel> band;
  Ptr<MobilityModel> place = CreateObject<ConstantPositionMobilityModel>();
  std::list<std::pair<Time, Ptr<SpectrumValue>>> onAir;
  std::vector<double> peakMw = std::vector<double>(GROUPS);
};

template <typename T>
T Read() {
  T value;
  NS_ABORT_MSG_UNLESS(std::cin >> value, "the input is cut short, or is not as the top of lte_cells.cc describes");
  return value;
}

template <typename T>
std::string Json(const std::vector<T>& values) {
  std::ostringstream text;
  text.precision(12);
  for (size_t index = 0; index < values.size(); index++) text << (index ? "," : "") << values[index];
  return "[" + text.str() + "]";
}

class Cells {
 public:
  Cells() {
    const auto cells = Read<uint32_t>(), users = Read<uint32_t>();
    RngSeedManager::SetRun(Read<uint64_t>());
    stations.Create(cells);
    phones.Create(users);
    receivedBytes.resize(users);
    MobilityHelper().Install(NodeContainer(stations, phones));  // places do not matter: the losses are given

    lte = CreateObject<LteHelper>();
    lte->SetPathlossModelType(MatrixPropagationLossModel::GetTypeId());
    if (Read<bool>()) downloads.emplace(lte);
    for (uint32_t cell = 0; cell < cells; cell++) AddStation(cell, Read<uint32_t>());
    if (downloads) downloads->AddStations(stations);
    for (uint32_t user = 0; user < users; user++) AddPhone(user, Read<uint32_t>());
    probe = CreateObject<Probe>(LteSpectrumValueHelper::GetSpectrumModel(enbs.at(0)->GetDlEarfcn(), BLOCKS));
    lte->GetDownlinkSpectrumChannel()->AddRx(probe);
    for (uint32_t cell = 0; cell < cells; cell++) {
      for (uint32_t user = 0; user < users; user++)
        SetLoss(cell, phones.Get(user)->GetObject<MobilityModel>(), Read<double>());
      SetLoss(cell, probe->GetMobility(), Read<double>());
    }
  }

  void SetPower(uint32_t cell, double dbm) { enbs.at(cell)->GetPhy()->SetTxPower(dbm); }

  void SetMask(uint32_t cell, const std::string& bits) {
    auto carrier = DynamicCast<ComponentCarrierEnb>(enbs.at(cell)->GetCcMap().at(0));
    auto mask = DynamicCast<Mask>(carrier->GetFfrAlgorithm());
    NS_ABORT_MSG_UNLESS(mask && bits.size() == GROUPS, "cell " << cell << " cannot take the mask " << bits);
    for (int group = 0; group < GROUPS; group++) mask->blocked[group] = bits[group] != '1';
  }

  void AskForFile(uint32_t user, uint32_t ms, uint64_t bytes) {
    NS_ABORT_MSG_UNLESS(downloads && user < phones.GetN(), "user " << user << " cannot ask for a file");
    Simulator::Schedule(MilliSeconds(ms), &Downloads::Ask, &*downloads, user, bytes);
  }

  void Run(uint32_t ms) {
    Simulator::Stop(MilliSeconds(ms));
    Simulator::Run();
    std::cout << "{\"probe_mw\":" << Json(probe->TakePeakMw()) << ",\"rsrp\":" << Json(std::exchange(rsrp, {}))
              << ",\"received_bytes\":" << Json(downloads ? downloads->receivedBytes : receivedBytes);
    if (downloads) {
      for (uint32_t user = 0; user < phones.GetN(); user++) downloads->CountWaiting(user);
      std::cout << ",\"asked_bytes\":" << Json(downloads->askedBytes) << ",\"waited_us\":" << Json(downloads->waitedUs)
                << ",\"busy_ms\":" << Json(downloads->busyMs) << ",\"serving_cell\":" << Json(downloads->servingCell)
                << ",\"handovers\":" << downloads->handovers;
    }
    std::cout << "}" << std::endl;
  }

 private:
  void AddStation(uint32_t cell, uint32_t third) {
    lte->SetFfrAlgorithmType(third ? "ns3::LteFrHardAlgorithm" : "Mask");
    lte->SetFfrAlgorithmAttribute("FrCellTypeId", UintegerValue(third));
    enbs.push_back(DynamicCast<LteEnbNetDevice>(lte->InstallEnbDevice(stations.Get(cell)).Get(0)));
    // ns-3 has no periodic trigger. These two events always hold, and repeat: A1 for the own cell, A4 for the others.
    for (auto event : {LteRrcSap::ReportConfigEutra::EVENT_A1, LteRrcSap::ReportConfigEutra::EVENT_A4}) {
      LteRrcSap::ReportConfigEutra config;
      config.eventId = event;
      config.threshold1.choice = LteRrcSap::ThresholdEutra::THRESHOLD_RSRP;
      config.threshold1.range = 0;
      config.triggerQuantity = LteRrcSap::ReportConfigEutra::RSRP;
      config.reportInterval = LteRrcSap::ReportConfigEutra::MS240;
      enbs.back()->GetRrc()->AddUeMeasReportConfig(config);
    }
    enbs.back()->GetRrc()->TraceConnectWithoutContext("RecvMeasurementReport", MakeCallback(&Cells::OnReport, this));
  }

  void AddPhone(uint32_t user, uint32_t cell) {
    auto phone = DynamicCast<LteUeNetDevice>(lte->InstallUeDevice(phones.Get(user)).Get(0));
    if (downloads) downloads->AddPhone(phone, cell);
    lte->Attach(phone, enbs.at(cell));
    if (downloads) return;
    // Without a core network, ns-3 keeps every bearer's queue full.
    lte->ActivateDataRadioBearer(phone, EpsBearer(EpsBearer::NGBR_VIDEO_TCP_DEFAULT));
    phone->GetRrc()->TraceConnectWithoutContext("DrbCreated", MakeCallback(&Cells::OnBearer, this));
  }

  void SetLoss(uint32_t cell, Ptr<MobilityModel> other, double lossDb) {
    for (auto channel : {lte->GetDownlinkSpectrumChannel(), lte->GetUplinkSpectrumChannel()})
      DynamicCast<MatrixPropagationLossModel>(channel->GetPropagationLossModel())
          ->SetLoss(stations.Get(cell)->GetObject<MobilityModel>(), other, lossDb);
  }

  // ns-3 numbers users (IMSIs) and cells from 1, in the order of their making.
  void OnReport(uint64_t imsi, uint16_t cellId, uint16_t, LteRrcSap::MeasurementReport report) {
    const int user = imsi - 1;
    rsrp.push_back(Json<int>({user, cellId - 1, report.measResults.measResultPCell.rsrpResult}));
    for (const auto& neighbor : report.measResults.measResultListEutra)
      rsrp.push_back(Json<int>({user, neighbor.physCellId - 1, neighbor.rsrpResult}));
  }

  void OnBearer(uint64_t imsi, uint16_t, uint16_t, uint8_t) {
    const auto node = std::to_string(phones.Get(imsi - 1)->GetId());
    Config::ConnectWithoutContext("/NodeList/" + node + "/DeviceList/0/LteUeRrc/DataRadioBearerMap/*/LteRlc/RxPDU",
                                  MakeBoundCallback(&Cells::OnData, &receivedBytes.at(imsi - 1)));
  }

  static void OnData(uint64_t* total, uint16_t, uint8_t, uint32_t bytes, uint64_t) { *total += bytes; }

  Ptr<LteHelper> lte;
  Ptr<Probe> probe;
  std::optional<Downloads> downloads;
  NodeContainer stations, phones;
  std::vector<Ptr<LteEnbNetDevice>> enbs;
  std::vector<uint64_t> receivedBytes;  // by user, since the start
  std::vector<std::string> rsrp;        // [user, cell, value as reported], since the last `run`
};

int main() {
  Config::SetDefault("ns3::LteEnbNetDevice::DlBandwidth", UintegerValue(BLOCKS));
  Config::SetDefault("ns3::LteUePhy::EnableRlfDetection", BooleanValue(false));  // users wait for a cell that is off
  Config::SetDefault("ns3::LteEnbRrc::RsrpFilterCoefficient", UintegerValue(0));  // no memory of an earlier power
  Cells cells;
  for (std::string command; std::cin >> command;) {
    const auto number = Read<uint32_t>();
    if (command == "power") cells.SetPower(number, Read<double>());
    else if (command == "mask") cells.SetMask(number, Read<std::string>());
    else if (command == "run") cells.Run(number);
    else if (command == "file") {
      const auto ms = Read<uint32_t>();
      cells.AskForFile(number, ms, Read<uint64_t>());
    }
    else NS_ABORT_MSG("unknown command " << command);
  }
  Simulator::Destroy();
}
